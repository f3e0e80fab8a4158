//! Checks QoS profiles.

use std::sync::Arc;

use indexmap::IndexMap;

use super::{Builder, each, rate_within_limits, size_within, time_within, within, within_as};
use crate::error::{Error, Result, Under, ensure};
use crate::limits;
use crate::network::profile::Treatment;
use crate::network::{Aqm, ClassId, IdVec, Length, Place, Profile, ProfileId, RedRule};
use crate::spec::{Buffer, PerClass, PolicedRate, Policer, QosSpec, Red, Scheduler};
use crate::text::percent;

impl Builder {
    pub(super) fn add_profiles(&mut self, specs: &IndexMap<String, QosSpec>) -> Result<()> {
        for (_, profile) in self.profiles(specs)? {
            Arc::make_mut(&mut self.network.profiles).push(profile);
        }
        Ok(())
    }

    /// Each profile with the id of the one that it replaces, or with the next that is free.
    pub(super) fn profiles(&mut self, specs: &IndexMap<String, QosSpec>) -> Result<Vec<(ProfileId, Profile)>> {
        let (mut profiles, mut next) = (Vec::new(), self.network.profiles.len());
        for (name, spec) in specs {
            let id = self.profiles.get(name.as_str()).unwrap_or(ProfileId::new(next));
            next = next.max(id.index() + 1);
            self.profiles.insert(name.as_str().into(), id);
            profiles.push((id, self.profile(name, spec).under(name.as_str())?));
        }
        Ok(profiles)
    }

    fn profile(&self, name: &str, spec: &QosSpec) -> Result<Profile> {
        check_keys_suit_scheduler(spec)?;
        let place = (spec.scheduler == Scheduler::Fifo).then_some(Place::Shared);
        let quantum = spec.quantum.map(|size| size_within(size, limits::PACKET_BITS, "a quantum"));
        let mut profile = Profile {
            name: name.to_owned(),
            scheduler: spec.scheduler,
            quantum: quantum.unwrap_or(Ok(Profile::DEFAULT_QUANTUM)).under("quantum")?,
            classes: IdVec::filled(Treatment { place, ..Treatment::default() }, self.network.classes.len()),
        };
        let mut assign = |class_name: &str, place: Place| {
            let class = self.class(class_name)?;
            ensure!(profile.classes[class].place.replace(place).is_none(), "class `{class_name}` has two places in this profile";
                "name it once, in either `priority` or `weights`");
            Ok(class)
        };
        let mut ranks = 0..;
        each(&spec.priority, |class| assign(class, Place::Priority(ranks.next().unwrap_or_default())))
            .under("priority")?;
        let mut weights = Vec::new();
        for (class, &weight) in &spec.weights {
            let checked =
                within(weight, limits::WEIGHT, "a weight").and_then(|_| assign(class, Place::Weighted(weight)));
            weights.push((checked.under(class.as_str()).under("weights")?, weight));
        }
        profile.set_weights(&weights);
        for (class, buffer) in self.by_class(&spec.buffer, checked_length).under("buffer")? {
            profile.classes[class].buffer = Some(buffer);
        }
        for (class, red) in self.by_class(&spec.red, checked_red).under("red")? {
            profile.classes[class].aqm = Some(Aqm::Red(red));
        }
        for (class, &policer) in &spec.police {
            let checked = check_policer(policer).and_then(|()| self.class(class));
            profile.classes[checked.under(class.as_str()).under("police")?].policer = Some(policer);
        }
        Ok(profile)
    }

    fn by_class<T: Copy, U: Copy>(
        &self,
        setting: &Option<PerClass<T>>,
        check: fn(T) -> Result<U>,
    ) -> Result<Vec<(ClassId, U)>> {
        match setting {
            None => Ok(Vec::new()),
            Some(PerClass::All(value)) => {
                let value = check(*value)?;
                Ok(self.network.classes.ids().map(|class| (class, value)).collect())
            }
            Some(PerClass::ByClass(values)) => {
                let entry = |name: &str, value| Ok((self.class(name)?, check(value)?));
                values.iter().map(|(name, &value)| entry(name, value).under(name.as_str())).collect()
            }
        }
    }
}

fn check_keys_suit_scheduler(spec: &QosSpec) -> Result<()> {
    let scheduler = spec.scheduler;
    let refuse = |key: &str, problem: &str, cure: &str| {
        Err(Error::new(format!("scheduler `{scheduler}` {problem}")).cure(cure).under(key))
    };
    match scheduler {
        _ if !scheduler.is_weighted() && !spec.weights.is_empty() => {
            refuse("weights", "takes no weights", r#"set scheduler = "wfq", "gps", "drr" or "virtual-clock""#)
        }
        _ if scheduler.is_weighted() && spec.weights.is_empty() => {
            refuse("scheduler", "needs weights", "add them by class, as in weights = { video = 3, data = 1 }")
        }
        _ if scheduler != Scheduler::Drr && spec.quantum.is_some() => {
            refuse("quantum", "takes no quantum", r#"remove it, or set scheduler = "drr""#)
        }
        Scheduler::Fifo if !spec.priority.is_empty() => {
            refuse("priority", "has no priorities", r#"remove them, or set scheduler = "priority""#)
        }
        Scheduler::Fifo if matches!(spec.buffer, Some(PerClass::ByClass(_))) => {
            refuse("buffer", "has one queue for all classes", r#"give one limit, as in buffer = "64 packets""#)
        }
        Scheduler::Priority if spec.priority.is_empty() => {
            refuse("scheduler", "needs an order", r#"list the classes, highest first: priority = ["voice", "data"]"#)
        }
        _ => Ok(()),
    }
}

fn checked_length(length: Buffer) -> Result<Buffer> {
    match length {
        Buffer::Packets(count) => within(count as f64, 0.0..=limits::BUFFER_PACKETS, "a number of packets"),
        Buffer::Size(size) => size_within(size, 0.0..=1e18, "a length of queue"),
        Buffer::Time(time) => time_within(time, 0.0, "a length of queue"),
    }?;
    Ok(length)
}

pub(super) fn checked_burst(burst: Buffer) -> Result<Buffer> {
    ensure!(!matches!(burst, Buffer::Packets(_)), "a token bucket counts bytes, not packets"; r#"give a size such as "16 kB", or a time such as "4 ms""#);
    checked_length(burst)
}

pub(crate) fn check_policer(policer: Policer) -> Result<()> {
    match policer.rate {
        PolicedRate::Rate(rate) => rate_within_limits(rate, "a policer's rate"),
        PolicedRate::Fraction(fraction) => within_as(fraction, 1e-9..=1.0, "a policer's part of the link", percent),
    }
    .under("rate")?;
    checked_burst(policer.burst).map(drop).under("burst")
}

fn checked_red(red: Red) -> Result<RedRule<Buffer>> {
    let (min, max) = (checked_length(red.min).under("min")?, checked_length(red.max).under("max")?);
    ensure!(std::mem::discriminant(&min) == std::mem::discriminant(&max), "RED's thresholds are of different kinds";
        "give both in packets, both as sizes or both as times");
    let amount = |threshold| Length::of(threshold, 1.0).in_packets(1.0);
    ensure!(amount(min) < amount(max), "RED's `min` of {min} is not below its `max` of {max}"; "raise `max`");
    Ok(RedRule {
        min,
        max,
        max_probability: within(red.max_probability.unwrap_or(0.1), 0.0..=1.0, "a probability")
            .under("max_probability")?,
        weight: within(red.weight.unwrap_or(0.002), 1e-9..=1.0, "an averaging weight").under("weight")?,
    })
}
