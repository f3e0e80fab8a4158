//! One to three sites behind a head office, with calls, video, web and backups both ways.

use std::fmt::Write;

use super::{Case, Dice, SEGMENT_BITS};

const CLASSES: &str =
    "classes = [{ name = 'voice', codec = 'g711' }, { name = 'video' }, { name = 'web' }, { name = 'backup' }]";
const CALL_BPS: f64 = 80e3;
const MOST_CALLS: f64 = 100.0;
const PACKETS: u64 = 2_000_000;

struct Sites {
    dice: Dice,
    links: String,
    flows: String,
}

/// How likely a direction is to have calls, video, web and backups.
struct Chances {
    voice: f64,
    video: f64,
    web: f64,
    backup: f64,
}

const DOWN: Chances = Chances { voice: 0.5, video: 0.8, web: 0.9, backup: 0.3 };
const UP: Chances = Chances { voice: 0.2, video: 0.35, web: 0.15, backup: 0.45 };

pub(super) fn case(dice: Dice) -> Case {
    let mut sites = Sites { dice, links: String::new(), flows: String::new() };
    let (profile, packets) = match sites.dice.pick(&[0, 0, 1, 1, 2, 3, 3]) {
        0 => (sites.one_site(), PACKETS),
        1 => (sites.behind_a_hub(), 2 * PACKETS),
        2 => (sites.over_two_paths(), PACKETS),
        _ => (sites.on_a_fast_link(), 3 * PACKETS / 2),
    };
    let Sites { links, flows, .. } = sites;
    let network = format!("{CLASSES}\nqos.q = {{ {profile} }}\nlinks = [\n{links}]\nflows = [\n{flows}]\n");
    Case { network, packets }
}

/// Each layout gives the profile of its links.
impl Sites {
    fn one_site(&mut self) -> String {
        let rate = self.dice.log_between(3e6, 2e8);
        let back = if self.dice.chance(0.3) { rate / self.dice.log_between(1.5, 20.0) } else { rate };
        let delay = self.dice.log_between(0.001, 0.08);
        self.link("office", "site", [rate, back], delay);
        self.traffic("office", "site", rate, &DOWN);
        self.traffic("site", "office", 0.9 * back, &UP);
        self.edge_profile(back)
    }

    fn behind_a_hub(&mut self) -> String {
        let rates: Vec<f64> = (0..self.dice.pick(&[2, 3])).map(|_| self.dice.log_between(5e6, 8e7)).collect();
        let total: f64 = rates.iter().sum();
        let hub = total * self.dice.log_between(0.5, 1.6);
        let delay = self.dice.log_between(5e-4, 0.005);
        self.link("office", "hub", [hub; 2], delay);
        for (index, &rate) in rates.iter().enumerate() {
            let site = format!("site{index}");
            let delay = self.dice.log_between(0.002, 0.04);
            self.link("hub", &site, [rate; 2], delay);
            let share = rate * (hub / total).min(1.0);
            self.traffic("office", &site, share, &Chances { backup: 0.15, ..DOWN });
            self.traffic(&site, "office", share, &UP);
        }
        self.edge_profile(rates.into_iter().fold(hub, f64::min))
    }

    fn over_two_paths(&mut self) -> String {
        let slower = self.dice.log_between(6e6, 5e7);
        for rate in [slower, slower * self.dice.log_between(1.0, 4.0)] {
            let delay = self.dice.log_between(0.002, 0.05);
            self.link("office", "site", [rate; 2], delay);
        }
        self.traffic("office", "site", 2.0 * slower, &Chances { web: 1.0, backup: 0.0, ..DOWN });
        self.edge_profile(slower)
    }

    fn on_a_fast_link(&mut self) -> String {
        let rate = self.dice.log_between(2e8, 4e10);
        let pipe = self.dice.log_between(20.0, 1500.0);
        self.link("office", "site", [rate; 2], pipe * SEGMENT_BITS / rate / 2.0);
        self.traffic("office", "site", rate, &Chances { voice: 0.0, video: 0.8, web: 0.7, backup: 0.6 });
        let room = (pipe * self.dice.log_between(0.2, 4.0)).max(25.0);
        self.profile(format!("{} s", room * SEGMENT_BITS / rate))
    }

    fn edge_profile(&mut self, slowest: f64) -> String {
        let buffer = match self.dice.chance(0.5) {
            true => format!("{} packets", self.dice.log_between(40.0, 500.0).round()),
            false => format!("{} s", self.dice.log_between(0.015, 0.3).max(20.0 * SEGMENT_BITS / slowest)),
        };
        let mut profile = self.profile(buffer);
        if profile.contains("weights") && self.dice.chance(0.2) {
            let min = self.dice.log_between(8.0, 30.0).round();
            let red = format!("{{ min = '{min} packets', max = '{} packets' }}", 3.0 * min);
            let _ = write!(profile, ", red = {{ web = {red}, backup = {red} }}");
        }
        profile
    }

    fn profile(&mut self, buffer: String) -> String {
        let [video, web, backup] = [(); 3].map(|()| self.dice.log_between(1.0, 12.0));
        let weights = format!("priority = ['voice'], weights = {{ video = {video}, web = {web}, backup = {backup} }}");
        let sharing = match self.dice.between(0.0, 1.0) {
            ..0.28 => "scheduler = 'fifo'".into(),
            ..0.33 => "scheduler = 'priority', priority = ['voice', 'video', 'web', 'backup']".into(),
            ..0.55 => format!("scheduler = 'drr', {weights}"),
            _ => format!("scheduler = 'wfq', {weights}"),
        };
        format!("{sharing}, buffer = '{buffer}'")
    }

    fn link(&mut self, from: &str, to: &str, [rate, back]: [f64; 2], delay: f64) {
        let line = if rate != back {
            format!("capacity = '{rate} bps', reverse = {{ capacity = '{back} bps' }}")
        } else if rate < 3e8 && self.dice.chance(0.4) {
            let burst = self.dice.log_between(5e-4, 0.02);
            format!("capacity = '1 Gbps', shape = {{ rate = '{rate} bps', burst = '{burst} s' }}")
        } else {
            format!("capacity = '{rate} bps'")
        };
        let common = format!("delay = '{delay} s', qos = 'q', overhead = 'ethernet'");
        let _ = writeln!(self.links, "{{ from = '{from}', to = '{to}', {line}, {common} }},");
    }

    /// Those flows that have a rate take up to 80% of `capacity`.
    fn traffic(&mut self, from: &str, to: &str, capacity: f64, chances: &Chances) {
        let dice = &mut self.dice;
        let mut part = |chance: f64, most: f64| if dice.chance(chance) { dice.between(0.1, 1.0) * most } else { 0.0 };
        let (voice, video, web) = (part(chances.voice, 0.3), part(chances.video, 1.0), part(chances.web, 1.5));
        let unit = dice.between(0.15, 0.8) * capacity / (voice + video + web).max(1.0);
        let mut add = |class: &str, keys: String| {
            let _ = writeln!(self.flows, "{{ from = '{from}', to = '{to}', class = '{class}', {keys} }},");
        };
        let calls = (voice * unit / CALL_BPS).floor().min(MOST_CALLS);
        if calls > 0.0 {
            add("voice", format!("count = {calls}"));
        }
        if video > 0.0 {
            let count = dice.pick(&[1.0, 2.0, 4.0, 8.0]);
            let on = dice.log_between(0.004, 0.03);
            let arrivals = match count > 1.0 && dice.chance(0.5) {
                true => format!("{{ on = '{on} s', off = '{} s' }}", on * dice.between(1.0, 3.0)),
                false => "'poisson'".into(),
            };
            let sizes = format!("packet_size = '{} B'", dice.between(700.0, 1400.0).round());
            add(
                "video",
                format!("count = {count}, rate = '{} bps', {sizes}, arrivals = {arrivals}", video * unit / count),
            );
        }
        if web > 0.0 {
            let mean = dice.log_between(1e4, 2e6).round();
            let size = format!("{{ mean = '{mean} B', scv = {} }}", dice.pick(&[0.0, 0.0, 0.5, 1.0, 1.0, 2.0, 3.0]));
            let control = if dice.chance(0.1) { "reno" } else { "cubic" };
            add("web", format!("rate = '{} bps', tcp = {{ transfer = {size}, control = '{control}' }}", web * unit));
        }
        if dice.chance(chances.backup) {
            let connections = dice.log_between(0.7, 20.0).round();
            let mut tcp =
                format!("connections = {connections}, control = '{}'", dice.pick(&["cubic", "cubic", "reno"]));
            if dice.chance(0.15) {
                let _ = write!(tcp, ", window = '{} B'", dice.log_between(3e4, 5e5).round());
            }
            add("backup", format!("tcp = {{ {tcp} }}"));
        }
    }
}
