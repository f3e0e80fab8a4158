//! Each scheduler against orders worked out by hand, on a link of 1 bit/s.

use rand::{RngExt, SeedableRng};

use super::*;
use crate::Network;
use crate::simulate::variates::Rng;

/// Takes (time, class, bits) and gives each packet's departure time. The classes are a, b and c.
fn departures(profile: &str, arrivals: &[(f64, u32, f64)]) -> Vec<f64> {
    let text = format!(
        "classes = [{{name='a'}}, {{name='b'}}, {{name='c'}}]\nlinks = [{{from='r', to='s', capacity='1 bps', qos='p'}}]\n[qos.p]\n{profile}"
    );
    let network = Network::from_toml(&text).unwrap();
    let mut server = for_port(&network, PortId(0)).unwrap();
    let mut times = vec![f64::NAN; arrivals.len()];
    let mut drain = |server: &mut dyn Server, until: f64| {
        while server.next_departure() <= until {
            let time = server.next_departure();
            times[server.depart().unwrap().flow.index()] = time;
        }
    };
    for (index, &(now, class, bits)) in arrivals.iter().enumerate() {
        drain(&mut *server, now);
        server.accept(
            now,
            Packet {
                flow: FlowId::new(index),
                class: ClassId(class),
                node: 0,
                bits,
                born: now,
                arrived: now,
                ..Packet::default()
            },
        );
    }
    drain(&mut *server, f64::MAX);
    times
}

fn assert_times(profile: &str, arrivals: &[(f64, u32, f64)], expected: &[f64]) {
    let found = departures(profile, arrivals);
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-9), "{profile}: {found:?}");
}

#[test]
fn fifo_keeps_the_order_of_arrival() {
    let mut fifo = Fifo::default();
    let packet = |bits| Packet { bits, ..Packet::default() };
    assert_eq!(
        [(0.0, 3.0), (1.0, 1.0), (2.0, 2.0)].map(|(now, bits)| fifo.accept(now, packet(bits), bits)),
        [3.0, 4.0, 6.0]
    );
    assert_eq!(fifo.departed_by(3.5).unwrap().0, 3.0);
    assert!(fifo.departed_by(3.5).is_none());
    assert_eq!(fifo.backlog().unwrap().bits, 2.0);
}

#[test]
fn priority_overtakes_but_does_not_preempt() {
    let arrivals = [(0.0, 2, 4.0), (1.0, 2, 1.0), (2.0, 1, 1.0), (3.0, 0, 1.0)];
    assert_times("scheduler = 'priority'\npriority = ['a', 'b', 'c']", &arrivals, &[4.0, 7.0, 6.0, 5.0]);
}

#[test]
fn gps_shares_the_link_by_weight() {
    // a has 3 bits left at 1; b then gets 3/4 of the link and ends at 5, by when a has sent one more.
    assert_times("scheduler = 'gps'\nweights = { a = 1, b = 3 }", &[(0.0, 0, 4.0), (1.0, 1, 3.0)], &[7.0, 5.0]);
    let llq = "scheduler = 'gps'\npriority = ['c']\nweights = { a = 1, b = 1 }";
    assert_times(llq, &[(0.0, 0, 1.0), (0.0, 1, 2.0), (1.0, 2, 5.0)], &[7.0, 8.0, 6.0]);
}

#[test]
fn wfq_forgets_idle_capacity_that_a_class_used_and_virtual_clock_does_not() {
    // a has the link alone until 3.5, and its last two packets are stamped 10 and 12 by both.
    let mut arrivals = vec![(0.0, 0, 1.0); 6];
    arrivals.extend([(3.5, 1, 1.25), (3.5, 1, 1.0)]);
    let weights = "weights = { a = 1, b = 1 }";
    // Virtual time is 7 at 3.5: b's stamps are 9.5 and 11.5, around a's 10 and 12.
    assert_times(&format!("scheduler = 'wfq'\n{weights}"), &arrivals, &[1.0, 2.0, 3.0, 4.0, 6.25, 8.25, 5.25, 7.25]);
    // From real time they are 6 and 8, both before a's 10.
    assert_times(
        &format!("scheduler = 'virtual-clock'\n{weights}"),
        &arrivals,
        &[1.0, 2.0, 3.0, 4.0, 7.25, 8.25, 5.25, 6.25],
    );
}

#[test]
fn virtual_time_stands_still_for_a_priority_packet() {
    // a's stamp is 4. Had the clock run on under c's packet, b's stamp would be later than that, and not 2.
    let llq = "scheduler = 'wfq'\npriority = ['c']\nweights = { a = 1, b = 1 }";
    assert_times(llq, &[(0.0, 2, 10.0), (1.0, 0, 2.0), (9.0, 1, 1.0)], &[10.0, 13.0, 11.0]);
}

#[test]
fn drr_carries_a_deficit_from_round_to_round() {
    // Quanta 4 and 2. Round one: a sends 3, b cannot. Round two: a has 5 and sends 3 and 2, b has 4 and sends 3.
    let drr = "scheduler = 'drr'\nweights = { a = 2, b = 1, c = 2 }\nquantum = '4 bit'";
    let arrivals = [(0.0, 2, 1.0), (0.5, 0, 3.0), (0.5, 0, 3.0), (0.5, 0, 2.0), (0.5, 0, 1.0), (0.5, 1, 3.0)];
    assert_times(drr, &arrivals, &[1.0, 4.0, 7.0, 9.0, 13.0, 12.0]);
    let tiny = "scheduler = 'drr'\nweights = { a = 1, b = 1, c = 1 }\nquantum = '0.001 bit'";
    assert_times(tiny, &[(0.0, 2, 1e9), (1.0, 0, 3e9), (1.0, 1, 2e9)], &[1e9, 6e9, 3e9]);
}

#[test]
fn wfq_is_never_more_than_one_largest_packet_behind_gps() {
    let mut rng = Rng::seed_from_u64(3);
    for _ in 0..50 {
        let weights =
            format!("weights = {{ a = {}, b = {}, c = 1 }}", rng.random_range(1..20), rng.random_range(1..20));
        let mut now = 0.0;
        let mut arrival = || {
            now += rng.random_range(0.0..2.1);
            (now, rng.random_range(0..3), rng.random_range(0.01..2.0))
        };
        let arrivals: Vec<_> = (0..1000).map(|_| arrival()).collect();
        let [gps, wfq] = ["gps", "wfq"].map(|name| departures(&format!("scheduler = '{name}'\n{weights}"), &arrivals));
        assert!(gps.iter().zip(&wfq).all(|(fluid, whole)| *whole <= fluid + 2.0));
    }
}
