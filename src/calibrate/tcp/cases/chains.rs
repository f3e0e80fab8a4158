//! Random networks with TCP: one to three bottlenecks in a row, and a sender with its own round trip for each flow.

use super::{Case, Dice, Family, SEGMENT_BITS};
use crate::spec::{
    Buffer, ClassSpec, CongestionControl, FlowSpec, LinkSpec, NetworkSpec, PacketSize, PerClass, PolicedRate, Policer,
    QosSpec, Red, Scheduler, Shaper, Tcp, TransferSize,
};
use crate::{Rate, Size, Time};

/// A faster link would take too many packets to simulate.
const FASTEST_CORE: f64 = 4e8;
/// Those that an unusual or a passing case starts from, each as often as it is drawn.
const USUAL: [Family; 6] =
    [Family::Bulk, Family::Bulk, Family::Transfers, Family::Transfers, Family::Mixed, Family::Chain];

/// It is simulated for a minute or so, and for longer where cycles are long.
pub(super) fn case(mut dice: Dice, wanted: Family) -> Case {
    let family = if matches!(wanted, Family::Unusual | Family::Passing) { dice.pick(&USUAL) } else { wanted };
    let rate = if family == Family::Large { dice.log_between(5e7, 1e9) } else { dice.log_between(2e6, 6e7) };
    let hops = if family == Family::Chain { dice.pick(&[2, 2, 3]) } else { 1 };
    let mut spec =
        NetworkSpec { classes: ["voice", "video", "data"].map(ClassSpec::new).into(), ..NetworkSpec::default() };
    let rates: Vec<f64> = (0..hops)
        .map(|hop| if hop == 0 || dice.chance(0.3) { rate } else { rate * dice.log_between(0.5, 2.0) })
        .collect();
    for (hop, &rate) in rates.iter().enumerate() {
        let link = dice.bottleneck(&mut spec, hop, rate);
        spec.links.push(link);
    }
    let narrowest = rates.iter().copied().fold(f64::INFINITY, f64::min);
    let (voice, video) = (dice.log_between(0.004, 0.12), if dice.chance(0.75) { dice.between(0.02, 0.3) } else { 0.0 });
    for (class, share, bytes) in
        [("voice", voice, 200.0), ("video", video, 1200.0)].into_iter().filter(|&(_, share, _)| share > 0.0)
    {
        let flow = FlowSpec::new("r0", format!("r{hops}"), Rate::from_bps(share * narrowest));
        spec.flows.push(FlowSpec {
            class: Some(class.into()),
            packet_size: Some(PacketSize::Fixed(Size::from_bits(8.0 * bytes))),
            ..flow
        });
    }
    let has_bulk = family != Family::Transfers
        && !(family == Family::Large && dice.chance(0.3))
        && !(family == Family::Chain && dice.chance(0.2));
    let transfers = if !has_bulk || family == Family::Mixed { dice.pick(&[1, 1, 2, 2, 3]) } else { 0 };
    let mut spans = vec![(0, hops); if has_bulk { dice.pick(&[1, 2, 3]) / hops + usize::from(hops > 1) } else { 0 }];
    spans.extend((0..hops).map(|hop| (hop, hop + 1)).filter(|_| has_bulk && hops > 1 && dice.chance(0.85)));
    let (common, is_mixed) = (dice.control(), dice.chance(0.1));
    let load = (1.0 - voice - video) * if has_bulk { dice.between(0.05, 0.6) } else { dice.between(0.1, 0.92) };
    let most_connections = if family == Family::Large { rate / 2e6 } else { (rate / 1e6).clamp(6.0, 30.0) };
    for (index, span) in spans.into_iter().map(Some).chain(std::iter::repeat_n(None, transfers)).enumerate() {
        let ((from, to), sender) = (span.unwrap_or((0, hops)), format!("s{index}"));
        let access =
            Rate::from_bps(if dice.chance(0.8) { (20.0 * rate).max(1e9) } else { rate * dice.log_between(1.05, 6.0) });
        let delay = Some(Time::from_seconds(dice.log_between(5e-4, 0.06)));
        spec.links.push(LinkSpec { delay, ..LinkSpec::new(&sender, format!("r{from}"), access) });
        let mut tcp = Tcp { control: Some(if is_mixed { dice.control() } else { common }), ..Tcp::default() };
        tcp.window = dice.chance(0.06).then(|| Size::from_bits(SEGMENT_BITS * dice.log_between(10.0, 300.0)));
        let mut flow = FlowSpec { class: Some("data".into()), ..FlowSpec::without_rate(sender, format!("r{to}")) };
        if span.is_some() {
            tcp.connections = Some(dice.log_between(1.0, most_connections).round() as u32);
        } else {
            let segments = if dice.chance(0.8) { dice.log_between(6.0, 200.0) } else { dice.log_between(1.0, 1500.0) };
            let (mean, scv) =
                (Size::from_bits(segments * 11_584.0), dice.pick(&[0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 0.3, 3.0]));
            (tcp.transfer, flow.rate) =
                (Some(TransferSize::Moments { mean, scv }), Rate::from_bps(load * narrowest / transfers as f64));
        }
        spec.flows.push(FlowSpec { tcp: Some(Box::new(tcp)), ..flow });
    }
    if wanted == Family::Unusual {
        dice.make_unusual(&mut spec, rate, narrowest, [has_bulk, transfers > 0]);
    }
    let on_core = if wanted == Family::Passing { dice.add_core(&mut spec, hops, narrowest) } else { 0.0 };
    let packets = 70.0 * rate * (1.0 + 6.5 * voice) * hops as f64 / SEGMENT_BITS + 70.0 * on_core;
    Case { network: spec.to_toml(), packets: packets.clamp(if transfers > 0 { 1e6 } else { 4e5 }, 3e6) as u64 }
}

impl Dice {
    fn control(&mut self) -> CongestionControl {
        if self.chance(0.62) { CongestionControl::Cubic } else { CongestionControl::Reno }
    }

    /// Puts a link with traffic of its own before or after the bottlenecks, and gives that traffic's packets a second.
    fn add_core(&mut self, spec: &mut NetworkSpec, hops: usize, narrowest: f64) -> f64 {
        let rate = (narrowest * self.log_between(2.0, 60.0)).min(FASTEST_CORE.max(2.0 * narrowest));
        let mut link = self.bottleneck(spec, hops, rate);
        if self.chance(0.5) {
            let buffer = Some(PerClass::All(Buffer::Packets(self.log_between(50.0, 2000.0) as u64)));
            spec.qos.insert(format!("q{hops}"), QosSpec { buffer, ..QosSpec::new(Scheduler::Fifo) });
            (link.shape, link.capacity) = (None, Some(Rate::from_bps(rate)));
        }
        if self.chance(0.6) {
            (link.from, link.to) = ("core".into(), "r0".into());
            spec.links.iter_mut().filter(|access| access.to == "r0").for_each(|access| access.to = "core".into());
        } else {
            let ending = spec.flows.iter_mut().filter(|flow| flow.tcp.is_some() && flow.to == link.from);
            ending.for_each(|flow| flow.to.clone_from(&link.to));
        }
        let traffic = [
            ("voice", 0.004 * rate, 1600.0),
            ("video", self.between(0.03, 0.92) * (rate - 0.7 * narrowest), self.between(3000.0, SEGMENT_BITS)),
        ];
        spec.flows.extend(traffic.map(|(class, bps, bits)| FlowSpec {
            class: Some(class.into()),
            packet_size: Some(PacketSize::Fixed(Size::from_bits(bits))),
            ..FlowSpec::new(&link.from, &link.to, Rate::from_bps(bps))
        }));
        spec.links.push(link);
        traffic.iter().map(|(_, bps, bits)| bps / bits).sum()
    }

    /// `rate` is that of the first bottleneck.
    fn make_unusual(
        &mut self,
        spec: &mut NetworkSpec,
        rate: f64,
        narrowest: f64,
        [has_bulk, has_transfers]: [bool; 2],
    ) {
        let choice = self.pick(&[0, 0, 1, 1, 2, 3]);
        if choice < 2 && !has_bulk {
            let factor = self.log_between(1.0, if choice == 0 { 8.0 } else { 60.0 });
            for tcp in spec.flows.iter_mut().filter_map(|flow| flow.tcp.as_mut()) {
                if let Some(TransferSize::Moments { mean, .. }) = &mut tcp.transfer {
                    *mean = Size::from_bits((factor * mean.bits()).min(8000.0 * SEGMENT_BITS));
                }
            }
            spec.qos
                .values_mut()
                .filter(|_| choice == 0)
                .for_each(|profile| (profile.buffer, profile.red) = (None, None));
        } else if choice < 2 {
            let length = Size::from_bits((rate * self.log_between(0.01, 0.16)).max(10.0 * SEGMENT_BITS));
            spec.qos["q0"] = QosSpec::new(Scheduler::Fifo);
            spec.qos["q0"].buffer = Some(PerClass::All(Buffer::Size(length)));
            if choice == 1 && !has_transfers {
                spec.flows.retain(|flow| flow.class.as_deref() != Some("video"));
                let bits = self.log_between(3000.0, SEGMENT_BITS);
                let flow = FlowSpec {
                    class: Some("video".into()),
                    packet_size: Some(PacketSize::Fixed(Size::from_bits(bits))),
                    ..spec.flows[0].clone()
                };
                spec.flows.push(FlowSpec { rate: Rate::from_bps(self.between(0.3, 0.85) * narrowest), ..flow });
                if self.chance(0.5) {
                    spec.qos["q0"].buffer = Some(PerClass::All(Buffer::Packets((length.bits() / bits) as u64)));
                }
            }
        } else if choice == 2 {
            let part = if has_transfers { self.between(0.7, 0.95) } else { self.between(0.1, 0.8) };
            let burst = Size::from_bits(SEGMENT_BITS * self.log_between(2.0, 100.0));
            spec.qos["q0"].police.insert("data".into(), Policer::new(PolicedRate::Fraction(part), burst));
        } else {
            spec.links[0].shape =
                Some(Shaper::new(Rate::from_bps(rate), Size::from_bits(rate * self.log_between(0.03, 1.0))));
            spec.links[0].capacity = Some(Rate::from_bps(rate * self.log_between(3.0, 100.0)));
        }
    }

    fn bottleneck(&mut self, spec: &mut NetworkSpec, hop: usize, rate: f64) -> LinkSpec {
        let mut profile = QosSpec::new(self.pick(&[
            Scheduler::Fifo,
            Scheduler::Fifo,
            Scheduler::Priority,
            Scheduler::Drr,
            Scheduler::Drr,
            Scheduler::Wfq,
        ]));
        let mut names = vec!["voice".to_owned(), "video".into(), "data".into()];
        if profile.scheduler.is_weighted() {
            profile.weights = names.split_off(1).into_iter().map(|name| (name, self.log_between(1.0, 3.0))).collect();
        }
        profile.priority = if profile.scheduler == Scheduler::Fifo { Vec::new() } else { names };
        let seconds = if self.chance(0.8) { self.log_between(0.01, 0.16) } else { self.log_between(0.002, 0.5) };
        let packets = (rate * seconds / SEGMENT_BITS).max(10.0);
        let in_bytes = self.chance(0.15);
        let length = |packets: f64| {
            if in_bytes {
                Buffer::Size(Size::from_bits(packets * SEGMENT_BITS))
            } else {
                Buffer::Packets(packets as u64)
            }
        };
        profile.buffer = Some(PerClass::All(length(packets)));
        if packets > 25.0 && self.chance(0.3) {
            let min = packets * self.between(0.1, 0.35);
            let red = Red {
                max_probability: Some(self.pick(&[0.1, 0.1, 0.1, 0.02, 0.3])),
                ..Red::new(length(min), length(min * self.between(2.0, 3.0)))
            };
            profile.red = Some(if profile.scheduler == Scheduler::Fifo {
                PerClass::All(red)
            } else {
                PerClass::ByClass([("data".into(), red)].into())
            });
        } else if self.chance(0.05) {
            let burst = Size::from_bits((rate * self.log_between(0.005, 0.3)).max(4.0 * SEGMENT_BITS));
            profile.police.insert("data".into(), Policer::new(PolicedRate::Fraction(self.between(0.3, 0.6)), burst));
        }
        spec.qos.insert(format!("q{hop}"), profile);
        let shape = self
            .chance(0.33)
            .then(|| Shaper::new(Rate::from_bps(rate), Size::from_bits(rate * self.log_between(5e-4, 0.03))));
        let line = Rate::from_bps(if shape.is_some() { rate * self.log_between(3.0, 200.0) } else { rate });
        let delay = Some(Time::from_seconds(self.log_between(1e-3, 0.025)));
        LinkSpec {
            qos: Some(format!("q{hop}")),
            delay,
            shape,
            ..LinkSpec::new(format!("r{hop}"), format!("r{}", hop + 1), line)
        }
    }
}
