//! Long connections on one link of up to 10 Gbps, with next to no other traffic.

use std::fmt::Write;

use super::{Case, Dice};

const PACKETS: u64 = 3_000_000;

pub(super) fn case(mut dice: Dice) -> Case {
    let bytes = dice.pick(&[1500.0, 9000.0]);
    let round_trip = dice.log_between(0.001, 0.15);
    let pipe = dice.log_between(15.0, 2000.0);
    let rate = (pipe * 8.0 * bytes / round_trip).clamp(2e6, 1e10);
    let pipe = rate * round_trip / (8.0 * bytes);
    let room = (pipe * dice.log_between(0.05, 8.0)).clamp(5.0, 3000.0).round();

    let mut profile = match dice.chance(0.5) {
        true => format!("buffer = '{room} packets'"),
        false => format!("buffer = '{} B'", room * bytes),
    };
    if dice.chance(0.2) {
        let min = (room * dice.log_between(0.02, 0.4)).ceil();
        let max = (min * dice.log_between(1.01, 3.0)).ceil();
        let probability = dice.log_between(0.01, 0.2);
        let weight = dice.log_between(0.001, 0.5);
        let thresholds = format!("min = '{min} packets', max = '{max} packets'");
        let _ = write!(profile, ", red = {{ {thresholds}, max_probability = {probability}, weight = {weight} }}");
    }
    let line = match dice.chance(0.3) {
        true => {
            let burst = (bytes * pipe * dice.log_between(0.02, 1.0)).max(bytes);
            format!("capacity = '100 Gbps', shape = {{ rate = '{rate} bps', burst = '{burst} B' }}")
        }
        false => format!("capacity = '{rate} bps'"),
    };

    let mut links = format!("{{ from = 'a', to = 'b', {line}, delay = '{} s', qos = 'q' }},\n", round_trip / 8.0);
    // A little random traffic keeps connections from locking into one phase.
    let mut flows = format!("{{ from = 'a', to = 'b', rate = '{} bps', packet_size = '{bytes} B' }},\n", rate / 200.0);
    let has_one_round_trip = dice.chance(0.5);
    for sender in 0..dice.pick(&[1, 2, 2]) {
        let stretch = if has_one_round_trip { 1.0 } else { dice.log_between(0.2, 3.0) };
        let delay = stretch * round_trip * 3.0 / 8.0;
        let _ = writeln!(links, "{{ from = 's{sender}', to = 'a', capacity = '400 Gbps', delay = '{delay} s' }},");
        let connections = dice.log_between(0.6, (pipe / 5.0).min(40.0)).round();
        let tcp = format!("connections = {connections}, control = '{}'", dice.pick(&["cubic", "reno"]));
        let _ = writeln!(flows, "{{ from = 's{sender}', to = 'b', packet_size = '{bytes} B', tcp = {{ {tcp} }} }},");
    }
    Case { network: format!("qos.q = {{ {profile} }}\nlinks = [\n{links}]\nflows = [\n{flows}]\n"), packets: PACKETS }
}
