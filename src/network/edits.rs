//! Changes to a checked network, which keep it checked.

use std::sync::Arc;

use super::{FlowId, Interface, Network, PortId, Profile, ProfileId, Shaping};
use crate::error::{Error, Result, ensure};
use crate::limits;

impl Network {
    pub(crate) fn interface_mut(&mut self, port: PortId) -> &mut Interface {
        &mut Arc::make_mut(&mut self.interfaces)[port]
    }

    /// Gives a port a new value of one setting, and the opposite port too if the two had the same.
    pub(crate) fn set_shared<T: Copy + PartialEq>(
        &mut self,
        port: PortId,
        setting: fn(&mut Interface) -> &mut T,
        value: T,
    ) {
        let old = std::mem::replace(setting(self.interface_mut(port)), value);
        if let Some(theirs) =
            self.opposite(port).map(|other| setting(self.interface_mut(other))).filter(|theirs| **theirs == old)
        {
            *theirs = value;
        }
    }

    /// Sets the rate of each line, or its shaped rate if it has a shaper.
    pub(crate) fn set_line_capacity(&mut self, port: PortId, bps: f64) -> Result<()> {
        ensure!(limits::RATE_BPS.contains(&bps), "a capacity of {bps} bps is out of range"; "give a positive rate");
        match self.interface(port).shaper {
            Some(shaper) => self.set_shaper(port, Shaping { rate: bps, ..shaper })?,
            None => self.set_shared(port, |interface| &mut interface.line_rate, bps),
        }
        self.opposite(port).map_or(Ok(()), |other| self.interface(other).check_shaper())
    }

    pub(crate) fn set_shaper(&mut self, port: PortId, shaper: Shaping) -> Result<()> {
        self.set_shared(port, |interface| &mut interface.shaper, Some(shaper));
        self.interface(port).check_shaper()
    }

    /// The rate of all its sources together. Calls keep their own rate, as nearly as a whole number of them can.
    pub(crate) fn set_rate(&mut self, id: FlowId, bps: f64) {
        let flow = &self.flows[id];
        let (base_rate, mut sources) = (bps / self.scale[flow.class], flow.sources);
        if let Some(call) = self.call(flow).filter(|_| base_rate != flow.base_rate) {
            let of_one = self.arrivals(flow).activity() * self.size_laws[flow.size].mean() / call.interval;
            sources = ((base_rate / of_one).round() as u32).max(1);
        }
        let flow = &mut Arc::make_mut(&mut self.flows)[id];
        (flow.base_rate, flow.sources) = (base_rate, sources);
    }

    pub(crate) fn profile_named(&mut self, name: &str) -> Result<&mut Profile> {
        let names = || self.profiles.iter().skip(1).map(|profile| profile.name.as_str());
        let index =
            names().position(|other| other == name).ok_or_else(|| Error::unknown("QoS profile", name, names()))?;
        Ok(&mut Arc::make_mut(&mut self.profiles)[ProfileId::new(index + 1)])
    }

    /// On the scale on which the profile's other weights were written.
    pub(crate) fn set_weight(&mut self, profile: &str, class: &str, weight: f64) -> Result<()> {
        ensure!(limits::WEIGHT.contains(&weight), "a weight of {weight} is out of range"; "give a positive weight");
        let (id, settings) = (self.find_class(class)?, self.profile_named(profile)?);
        ensure!(settings.classes[id].given_weight > 0.0, "class `{class}` has no weight in profile `{profile}`"; "choose one of its `weights`");
        settings.set_weight(id, weight);
        Ok(())
    }
}
