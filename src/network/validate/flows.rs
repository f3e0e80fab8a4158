//! Checks flows, and names them.

use std::sync::Arc;

use compact_str::{CompactString, format_compact};
use foldhash::HashMap;
use indexmap::IndexMap;

use super::traffic::checked_sla;
use super::{AddFlow, Builder, check_count, check_new_name, checked_growth, rate_within_limits, within};
use crate::error::{Error, Result, Under, ensure};
use crate::network::call::HEADER_BITS;
use crate::network::{ArrivalLaw, Call, ClassId, Flow, FlowId, Overrides};
use crate::spec::{Arrivals, FlowSpec, PacketSize, Sla};
use crate::text::list_some;
use crate::{Rate, Size, limits};

/// None if it is the class's. A class's bound on transfers holds only for its flows that have some.
fn own_sla(own: Option<Sla>, inherited: Sla, is_call: bool, has_transfers: bool) -> Result<Option<Sla>> {
    let checked = own.map(checked_sla).transpose().under("sla")?.unwrap_or_default();
    let sla = checked.or(Sla { transfer: inherited.transfer.filter(|_| has_transfers), ..inherited });
    ensure!(is_call || sla.mos.is_none(), "this flow has an SLA on `mos`, and no codec"; r#"add codec = "g711" or another, here or to its class"#);
    ensure!(has_transfers || sla.transfer.is_none(), "this flow has an SLA on `transfer`, and no transfers"; r#"add tcp = {{ transfer = "200 kB" }}, or bound its `throughput`"#);
    Ok((sla != inherited).then_some(sla))
}

/// In bits a second.
fn rate_of_source(spec: &FlowSpec, call: Option<Call>, mean_bits: f64, arrivals: &ArrivalLaw) -> Result<f64> {
    match (spec.states_bits(), spec.packet_rate, call) {
        (true, Some(_), _) => Err(Error::new("this flow has a rate both in bits and in packets").cure("keep one")),
        (true, None, _) | (_, Some(_), _) if spec.codec.is_some() => {
            Err(Error::new("this flow has both a codec and a rate")
                .cure("remove `rate`, and give the calls as `count`")
                .under("rate"))
        }
        (false, None, _) if spec.is_bulk() => Ok(0.0),
        _ if spec.is_bulk() => Err(Error::new("connections that always have data take the rate that they can get")
            .cure("remove `rate`, or give `tcp` a `transfer`")
            .under("rate")),
        (true, None, _) => Ok(spec.rate.bps()),
        (false, Some(packets), _) => Ok(packets * mean_bits),
        // A call with talk spurts sends only while it is on.
        (false, None, Some(call)) => Ok(arrivals.activity() * mean_bits / call.interval),
        (false, None, None) => {
            Err(Error::new("the key `rate` is missing").cure("add `rate = ...` to this table, or a `codec`"))
        }
    }
}

impl Builder {
    /// The flows, with names that differ from each other and from those of the network's flows.
    pub(super) fn flows(&mut self, specs: impl FnOnce(AddFlow) -> Result<()>) -> Result<Vec<Flow>> {
        let (first, mut flows) = (self.network.flows.len(), Vec::new());
        specs(&mut |spec| {
            check_count(flows.len() + 1, limits::FLOWS, "flows")?;
            let flow = self.flow(spec).under(flows.len())?;
            if let Some(name) = spec.name.as_deref() {
                check_new_name("flow", name, self.flows.get(name).is_some()).under(flows.len())?;
                self.flows.insert(name.into(), FlowId::new(first + flows.len()));
            }
            flows.push(flow);
            Ok(())
        })?;
        flows.shrink_to_fit();
        self.flows.reserve(flows.len());
        let (mut repeats, mut usual) = (HashMap::<CompactString, usize>::default(), String::new());
        for (index, flow) in flows.iter_mut().enumerate().filter(|(_, flow)| flow.name.is_empty()) {
            self.write_usual_name(flow, &mut usual);
            flow.name = usual.as_str().into();
            if self.flows.get(&flow.name).is_some() {
                let (stem, number) = (flow.name.clone(), repeats.entry(flow.name.clone()).or_insert(1));
                while self.flows.get(&flow.name).is_some() {
                    *number += 1;
                    flow.name = format_compact!("{stem}#{number}");
                }
            }
            self.flows.insert(flow.name.clone(), FlowId::new(first + index));
        }
        Ok(flows)
    }

    fn write_usual_name(&self, flow: &Flow, name: &mut String) {
        let (routers, classes) = (&self.network.routers, &self.network.classes);
        let parts: [&str; 5] = [&routers[flow.from].name, "->", &routers[flow.to].name, ":", &classes[flow.class].name];
        name.clear();
        name.extend(parts.into_iter().take(if classes.len() == 1 { 3 } else { 5 }));
    }

    /// By period, in the network's order.
    fn period_factors(&mut self, spec: &FlowSpec, periods: &IndexMap<String, f64>) -> Result<Arc<[f64]>> {
        ensure!(!spec.is_bulk(), "connections that always have data have no rate to vary by period"; "remove `periods`");
        let mut factors = Vec::with_capacity(periods.len());
        for (name, &factor) in periods {
            let known = &mut self.network.periods;
            let index = match known.get_index_of(name) {
                Some(index) => index,
                None if self.accepts_new_periods => {
                    ensure!(!name.is_empty(), "this period has an empty name"; "give it a name");
                    check_count(known.len() + 1, limits::PERIODS, "periods")?;
                    Arc::make_mut(known).insert_full(name.clone()).0
                }
                None => return Err(Error::unknown("period", name, known.iter().map(String::as_str))),
            };
            factors.resize(factors.len().max(index + 1), 0.0);
            factors[index] = within(factor, 0.0..=*limits::SCALE.end(), "a factor on traffic").under(name.as_str())?;
        }
        self.period_rates += factors.len();
        check_count(self.period_rates, limits::PERIOD_RATES, "rates by period")?;
        Ok(factors.into())
    }

    /// Without a name, if it has none of its own.
    fn flow(&mut self, spec: &FlowSpec) -> Result<Flow> {
        let (from, to) = (self.router(&spec.from).under("from")?, self.router(&spec.to).under("to")?);
        ensure!(from != to, "this flow starts and ends at `{}`", spec.from; "change one end, or remove the flow");
        let class = self.flow_class(spec)?;
        let tcp = spec.tcp.as_ref().map(|tcp| self.tcp(spec, tcp, class)).transpose()?;
        let source = match tcp {
            Some(tcp) => self.source(
                None,
                Some(&PacketSize::Fixed(Size::from_bits(tcp.mean_segment()))),
                Some(Arrivals::Poisson),
            )?,
            None => self.source(spec.codec.as_deref().copied(), spec.packet_size.as_ref(), spec.arrivals)?,
        };
        let periods =
            spec.periods.as_ref().map(|periods| self.period_factors(spec, periods)).transpose().under("periods")?;
        let inherited = &self.network.classes[class];
        let size = source.size.unwrap_or(inherited.size);
        let jitter_buffer = inherited.call.and_then(|call| call.jitter_buffer);
        let call = source.call.map(|call| Call { jitter_buffer, ..call }).or(inherited.call).filter(|_| tcp.is_none());
        let call = super::traffic::with_jitter_buffer(call, spec.jitter_buffer).under("jitter_buffer")?;
        let has_transfers = tcp.is_some_and(|tcp| tcp.transfer.is_some());
        let overrides = Overrides {
            arrivals: source.arrivals,
            call: call.filter(|_| source.call.is_some() || spec.jitter_buffer.is_some()),
            tcp,
            sla: own_sla(spec.sla, inherited.sla, call.is_some(), has_transfers)?,
            steering: self.steering(spec, from, to)?,
            backup: self.backup(spec, from, to).under("backup")?,
            way_back: None,
            growth: checked_growth(spec.growth)?,
            periods,
        };
        let connections = spec.tcp.as_ref().and_then(|tcp| tcp.connections).unwrap_or(1);
        let sources = spec.count.unwrap_or(1).saturating_mul(connections);
        ensure!(sources > 0 || !spec.is_bulk(), "this flow has no connections"; "give it one or more, or remove it");
        let mean_bits = self.network.size_laws[size].mean();
        ensure!(call.is_none_or(|call| mean_bits >= call.packet_bits - HEADER_BITS), "this flow's packets are smaller than its codec's speech";
            "give the whole packet as `packet_size`, headers included, or leave it to the codec");
        let arrivals = overrides.arrivals.as_ref().unwrap_or(&inherited.arrivals);
        let rate = Rate::from_bps(rate_of_source(spec, call, mean_bits, arrivals)? * f64::from(sources));
        let is_idle = rate.bps() == 0.0;
        Ok(Flow {
            name: spec.name.as_deref().unwrap_or_default().into(),
            from,
            to,
            class,
            size,
            sources: sources.max(1),
            base_rate: if is_idle { 0.0 } else { rate_within_limits(rate, "a flow's rate").under("rate")? },
            overrides: (overrides != Overrides::default()).then(|| Box::new(overrides)),
        })
    }

    fn flow_class(&self, spec: &FlowSpec) -> Result<ClassId> {
        if let Some(name) = &spec.class {
            return self.class(name).under("class");
        }
        let classes = &self.network.classes;
        ensure!(classes.len() == 1, "this flow has no class, and the network has several";
            "give it a `class`: one of {}", list_some(classes.iter().map(|class| &class.name), 8));
        Ok(ClassId(0))
    }
}
