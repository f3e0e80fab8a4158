//! Checks packet sizes, arrivals and SLAs.

use std::sync::Arc;

use super::{Builder, check_count, each, rate_within_limits, size_within, time_within, within};
use crate::error::{Result, Under, ensure};
use crate::network::call::HEADER_BITS;
use crate::network::{ArrivalLaw, Call, LawId, OnOff, SizeLaw, SizeShape};
use crate::spec::{Arrivals, Codec, PacketSize, Sla};
use crate::{Size, Time, limits};

/// What a class or a flow says of its sources.
pub(super) struct Source {
    pub size: Option<LawId>,
    pub arrivals: Option<ArrivalLaw>,
    pub call: Option<Call>,
}

fn checked_call(codec: Codec) -> Result<Call> {
    let figures = codec.figures();
    let interval = time_within(figures.interval, 1e-6, "a packet's interval").under("interval")?;
    Ok(Call {
        packet_bits: rate_within_limits(figures.bitrate, "a codec's rate").under("bitrate")? * interval + HEADER_BITS,
        interval,
        coding_delay: time_within(figures.delay.unwrap_or_default(), 0.0, "a delay").under("delay")?,
        impairment: within(figures.ie, 0.0..=95.0, "an impairment factor").under("ie")?,
        robustness: within(figures.bpl, 0.1..=100.0, "a robustness factor").under("bpl")?,
        jitter_buffer: None,
    })
}

/// The `call` of a class or a flow, with its `jitter_buffer` if it has one.
pub(super) fn with_jitter_buffer(call: Option<Call>, buffer: Option<Time>) -> Result<Option<Call>> {
    let Some(buffer) = buffer else { return Ok(call) };
    ensure!(call.is_some(), "only a call has a jitter buffer"; r#"add codec = "g711" or another, or remove this key"#);
    let jitter_buffer = Some(time_within(buffer, 0.0, "a jitter buffer")?);
    Ok(call.map(|call| Call { jitter_buffer, ..call }))
}

impl Builder {
    /// A size or arrivals that are given win over the codec's, as for talk spurts or a tunnel's headers.
    pub(super) fn source(
        &mut self,
        codec: Option<Codec>,
        size: Option<&PacketSize>,
        arrivals: Option<Arrivals>,
    ) -> Result<Source> {
        let call = codec.map(checked_call).transpose().under("codec")?;
        let of_call = call.map(|call| PacketSize::Fixed(Size::from_bits(call.packet_bits)));
        Ok(Source {
            size: size.or(of_call.as_ref()).map(|size| self.size_law(size)).transpose().under("packet_size")?,
            arrivals: arrivals.or(call.map(|_| Arrivals::Cbr)).map(arrival_law).transpose().under("arrivals")?,
            call,
        })
    }

    /// Equal laws get one id, so that their flows can be routed together.
    pub(super) fn size_law(&mut self, spec: &PacketSize) -> Result<LawId> {
        let bits = |size| size_within(size, limits::PACKET_BITS, "a packet size");
        let law = match spec {
            PacketSize::Fixed(size) => SizeLaw::discrete(vec![(bits(*size)?, 1.0)]),
            PacketSize::Imix => SizeLaw::discrete(vec![(320.0, 7.0), (4608.0, 4.0), (12_000.0, 1.0)]),
            &PacketSize::Moments { mean, scv } => SizeLaw::with_moments(bits(mean).under("mean")?, checked_scv(scv)?),
            PacketSize::Mix(mix) => {
                check_count(mix.len(), limits::SIZES_IN_A_MIX, "sizes")?;
                let sizes =
                    each(mix, |&(size, frequency)| Ok((bits(size)?, within(frequency, 0.0..=1e15, "a frequency")?)));
                let sizes = sizes.under("mix")?;
                ensure!(sizes.iter().any(|&(_, frequency)| frequency > 1e-100), "this mix holds no packets";
                    "give at least one size a positive frequency");
                SizeLaw::discrete(sizes)
            }
        };
        let key = law_key(&law);
        Ok(self.size_laws.get(&key).unwrap_or_else(|| {
            let id = Arc::make_mut(&mut self.network.size_laws).push(law);
            self.size_laws.insert(key, id);
            id
        }))
    }
}

pub(super) fn law_key(law: &SizeLaw) -> Vec<u64> {
    match &law.shape {
        SizeShape::Discrete(sizes) => sizes.iter().flat_map(|(size, p)| [size.to_bits(), p.to_bits()]).collect(),
        SizeShape::Continuous { mean, scv } => vec![0, mean.to_bits(), scv.to_bits()],
    }
}

pub(super) fn checked_scv(scv: f64) -> Result<f64> {
    within(scv, 0.0..=limits::SCV, "an scv").under("scv")
}

fn arrival_law(spec: Arrivals) -> Result<ArrivalLaw> {
    Ok(match spec {
        Arrivals::Poisson | Arrivals::Renewal { scv: 1.0 } => ArrivalLaw::Poisson,
        Arrivals::Cbr => ArrivalLaw::Renewal(0.0),
        Arrivals::Renewal { scv } => ArrivalLaw::Renewal(checked_scv(scv)?),
        Arrivals::OnOff { on, off } => {
            let source = OnOff { share: 1.0, on: period(on).under("on")?, off: period(off).under("off")? };
            ArrivalLaw::Modulated([source].into())
        }
        Arrivals::Hurst { hurst, time_scales } => self_similar(hurst, time_scales, None)?,
        Arrivals::ScaledHurst { hurst, time_scales, amplitude } => {
            let amplitude = within(amplitude, 0.0..=limits::AMPLITUDE, "an amplitude").under("amplitude")?;
            self_similar(hurst, time_scales, Some(amplitude))?
        }
    })
}

fn period(time: Time) -> Result<f64> {
    time_within(time, *limits::TIME_S.start(), "a period")
}

fn self_similar(hurst: f64, time_scales: Option<(Time, Time)>, amplitude: Option<f64>) -> Result<ArrivalLaw> {
    within(hurst, 0.5..=0.999, "a Hurst parameter").under("hurst")?;
    let checked = |(shortest, longest)| {
        ensure!(period(longest)? >= 2.0 * period(shortest)?, "these time scales span too little";
            "give the shortest first, and a longest that is at least twice as long");
        Ok((period(shortest)?, period(longest)?))
    };
    let (shortest, longest) = time_scales.map_or(Ok((0.01, 10.0)), checked).under("time_scales")?;
    Ok(ArrivalLaw::self_similar(hurst, shortest, longest, amplitude))
}

pub(super) fn checked_sla(sla: Sla) -> Result<Sla> {
    for (key, bound) in [("delay", sla.delay), ("p99", sla.p99), ("jitter", sla.jitter), ("transfer", sla.transfer)] {
        bound.map(|time| time_within(time, 0.0, "an SLA")).transpose().under(key)?;
    }
    sla.loss.map(|loss| within(loss, 0.0..=1.0, "a fraction of packets lost")).transpose().under("loss")?;
    sla.mos.map(|mos| within(mos, 1.0..=4.5, "a mean opinion score")).transpose().under("mos")?;
    sla.throughput.map(|rate| rate_within_limits(rate, "a throughput")).transpose().under("throughput")?;
    Ok(sla)
}
