//! What one link can be built of.

use super::DimensionOptions;
use crate::network::Interface;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Choice {
    pub line_capacity: f64,
    pub members: u32,
    pub cost: f64,
    /// What the search makes small: the cost, or in an upgrade what is added to that of the installed link.
    pub outlay: f64,
}

impl Choice {
    pub fn capacity(&self) -> f64 {
        self.line_capacity * f64::from(self.members)
    }

    pub fn on(&self, mut interface: Interface) -> Interface {
        (*interface.line_capacity_mut(), interface.members) = (self.line_capacity, self.members);
        interface
    }

    /// A bundle has the room of one line of its capacity, but sends each packet more slowly.
    pub fn is_as_good_as(&self, other: &Choice) -> bool {
        self.capacity() >= other.capacity() && self.line_capacity >= other.line_capacity
    }
}

/// All that a link with these settings may become, the cheapest first. Of `one_direction` alone the members stay.
pub(super) fn choices(installed: &Interface, one_direction: bool, options: &DimensionOptions) -> Vec<Choice> {
    let (lines, mut choices) = (installed.members.max(1), Vec::new());
    for module in &options.modules {
        let choice = |line_capacity: f64, members: u32, modules: u32| Choice {
            line_capacity,
            members,
            cost: module.cost * f64::from(modules),
            outlay: module.cost * f64::from(modules),
        };
        let rate = module.capacity.bps();
        if installed.shaper.is_some() {
            // What is bought is a rate on the lines that are there.
            let shaped = |count: u32| choice((rate * f64::from(count)).min(installed.line_rate), lines, count * lines);
            choices.extend((1..=options.bundle as u32).map(shaped));
        } else if one_direction {
            choices.push(choice(rate, lines, lines));
        } else {
            let counts = installed.min_members..=lines.max(installed.min_members).max(options.bundle as u32);
            choices.extend(counts.map(|count| choice(rate, count, count)));
        }
    }
    let kept = options.upgrade_only.then(|| self::installed(installed, options));
    if let Some(kept) = kept {
        choices.retain(|choice| choice.capacity() >= kept.capacity());
        choices.iter_mut().for_each(|choice| choice.outlay = (choice.cost - kept.cost).max(0.0));
    }
    choices.sort_by(|a, b| {
        a.cost.total_cmp(&b.cost).then(b.capacity().total_cmp(&a.capacity())).then(a.members.cmp(&b.members))
    });
    kept.into_iter().chain(choices).collect()
}

/// A link as it is. A rate that is not on offer is priced as the largest module that it holds.
pub(super) fn installed(interface: &Interface, options: &DimensionOptions) -> Choice {
    let (line_capacity, members) = (interface.line_capacity(), interface.members.max(1));
    let held = options.modules.iter().filter(|module| module.capacity.bps() <= line_capacity);
    let module = held.max_by(|a, b| a.capacity.bps().total_cmp(&b.capacity.bps()).then(b.cost.total_cmp(&a.cost)));
    let cost = module.map_or(0.0, |module| module.cost * f64::from(members));
    Choice { line_capacity, members, cost, outlay: if options.upgrade_only { 0.0 } else { cost } }
}

/// The first of those with the most capacity.
pub(super) fn largest(choices: &[Choice]) -> Choice {
    let size = |choice: &Choice| (choice.capacity(), choice.line_capacity);
    choices.iter().fold(choices[0], |best, next| if size(next) > size(&best) { *next } else { best })
}

/// Leaves out each choice that a cheaper one is as good as.
pub(super) fn ladder(choices: impl Iterator<Item = Choice>) -> Vec<Choice> {
    let mut ladder: Vec<Choice> = Vec::new();
    for choice in choices {
        ladder.extend((!ladder.iter().any(|cheaper| cheaper.is_as_good_as(&choice))).then_some(choice));
    }
    ladder
}
