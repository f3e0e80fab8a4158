//! Bockstal, Garcia and Brun's approximation of GPS and WFQ: waiting is linear in the weights, between the corners at
//! which one class holds them all. See `docs/models/linear.md`.

use super::{Attempt, ClassLoad, Cumulants, Delay, IGNORES_BUFFERS, LinkLoad, LinkSolution, Model, auto};
use crate::doubt::Doubt;
use crate::spec::Scheduler;

/// Above this load the method's error passes about 10%.
const LIGHT_LOAD: f64 = 0.4;
/// A class with less load than this only probes the link, and holds no weight.
const NO_TRAFFIC: f64 = 1e-15;

pub(super) fn solve(link: &LinkLoad) -> Attempt {
    super::require_stable_fair_queueing(link)?;
    let (load, is_fluid) = (link.load(), link.scheduler == Scheduler::Gps);
    let sum = |of: &dyn Fn(&ClassLoad) -> f64, among: &dyn Fn(&ClassLoad) -> bool| {
        link.classes.iter().filter(|class| among(class)).map(of).sum::<f64>()
    };
    let residual = sum(&|class| link.residual_of(class), &|_| true);
    let urgent_load = sum(&|class| link.load_of(class), &|class| class.weight().is_none());
    let urgent_residual = sum(&|class| link.residual_of(class), &|class| class.weight().is_none());
    let left = 1.0 - urgent_load;

    // A class that holds all the weight comes right after the priority classes: preemptively under GPS.
    let best_waiting = |class: &ClassLoad| match is_fluid {
        true => (urgent_residual + link.residual_of(class)) / (left * (left - link.load_of(class))),
        false => residual / (left * (left - link.load_of(class))),
    };
    // By the conservation law the weighted classes share this sum of load × waiting, as one lowest class would.
    let shared = (load - urgent_load) * residual / (left * (1.0 - load));
    let weight = |class: &ClassLoad| class.weight().filter(|_| link.load_of(class) > NO_TRAFFIC).unwrap_or(0.0);
    let all_weight = sum(&weight, &|_| true);
    let waiting = |class: &ClassLoad| {
        let at_corner = |holder: &ClassLoad| {
            let rest = load - urgent_load - link.load_of(holder);
            match holder.class == class.class || rest <= NO_TRAFFIC {
                true => best_waiting(holder),
                false => (shared - link.load_of(holder) * best_waiting(holder)) / rest,
            }
        };
        let interrupted = if is_fluid { link.transmission_of(class).mean * urgent_load / left } else { 0.0 };
        interrupted
            + if all_weight > 0.0 {
                sum(&|holder| weight(holder) * at_corner(holder), &|_| true) / all_weight
            } else {
                best_waiting(class)
            }
    };

    // The paper gives no second moment, so the spread is scaled from that of the default model's closed forms.
    let shapes = auto::by_class(&link.idealized());
    let delay = |(class, shape): (&ClassLoad, Delay)| {
        let scale = if class.weight().is_some() && shape.waiting.mean > 0.0 {
            waiting(class) / shape.waiting.mean
        } else {
            1.0
        };
        Delay { contention: shape.contention, ..Delay::lossless(Cumulants::scaled(shape.waiting, scale), load) }
    };
    let has_rivals = link.classes.iter().filter(|class| weight(class) > 0.0).count() > 1;
    Ok(LinkSolution::by_class(Model::Linear, link, link.classes.iter().zip(shapes).map(delay).collect())
        .stretched_if(
            has_rivals && load > LIGHT_LOAD,
            Doubt::OutsideModel,
            "holds only at light load, and may be far off above 40%",
        )
        .stretched_if(!link.is_poisson(), Doubt::OutsideModel, "takes all arrivals as Poisson")
        .stretched_if(link.classes.iter().any(ClassLoad::can_drop), Doubt::OutsideModel, IGNORES_BUFFERS))
}
