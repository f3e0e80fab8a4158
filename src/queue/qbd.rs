//! Horváth and Telek's approximation of two classes: each is a queue whose server slows down during the other's busy
//! periods. See `docs/models/qbd.md`.

use nalgebra::stack;

use super::{Attempt, ClassLoad, Cumulants, Delay, IGNORES_BUFFERS, LinkLoad, LinkSolution, Model};
use crate::doubt::Doubt;
use crate::markov::phase::{Matrix, PhaseType, identity, kronecker_sum, ones};
use crate::markov::qbd::{Blocks, BusyPeriod, Stationary, busy_period};
use crate::spec::Scheduler;

/// The smallest scv that gets phases of its own. Below it results are extrapolated, which is exact for M/G/1.
const LEAST_SCV: f64 = 0.25;
/// Within this of its share, the other class is taken never to empty.
const SHARE_MARGIN: f64 = 1e-6;

/// Times are in units of the link's mean transmission time.
#[derive(Clone, Copy)]
struct Class {
    rate: f64,
    arrival_scv: f64,
    service: f64,
    service_scv: f64,
    share: f64,
}

pub(super) fn solve(link: &LinkLoad) -> Attempt {
    super::require_stable_fair_queueing(link)?;
    if link.classes.len() > 2 {
        return Err("more than two classes have traffic");
    }
    let weights: Vec<f64> =
        link.classes.iter().map(ClassLoad::weight).collect::<Option<_>>().ok_or("a class has strict priority")?;
    let unit = link.load() / link.classes.iter().map(|class| class.sizes.packets()).sum::<f64>();
    let class = |(class, weight): (&ClassLoad, &f64)| Class {
        rate: class.sizes.packets() * unit,
        arrival_scv: link.arrival_scv(class),
        service: link.transmission_of(class).mean / unit,
        service_scv: class.sizes.scv(),
        share: weight / weights.iter().sum::<f64>(),
    };
    let classes: Vec<Class> = link.classes.iter().zip(&weights).map(class).collect();
    let delay = |index: usize| {
        let other = classes.get(1 - index).copied();
        let [mean, square] = extrapolated_sojourn(classes[index], other)?;
        let sent = link.transmission_of(&link.classes[index]);
        // WFQ must let the other class's packet finish; GPS has charged for that as far as the other's share goes.
        let blocked = match other {
            Some(other) if link.scheduler == Scheduler::Wfq => {
                (1.0 - 2.0 * other.share).max(0.0) * link.residual_of(&link.classes[1 - index])
            }
            _ => 0.0,
        };
        let blocked_variance = if blocked > 0.0 {
            2.0 * blocked * link.residual_of(&link.classes[1 - index]) / link.load_of(&link.classes[1 - index])
        } else {
            0.0
        };
        let variance = ((square - mean * mean) * unit * unit - sent.variance).max(0.0) + blocked_variance;
        Some(Delay::lossless(
            Cumulants::gamma_like((mean * unit - sent.mean).max(0.0) + blocked, variance),
            link.load(),
        ))
    };
    let delays =
        (0..classes.len()).map(delay).collect::<Option<_>>().ok_or("its matrix equations have no stable solution")?;
    let has_long_bursts = |class: &ClassLoad| link.arrival_scv(class) > 20.0;
    Ok(LinkSolution::by_class(Model::Qbd, link, delays)
        .stretched_if(
            link.classes.iter().any(has_long_bursts),
            Doubt::OutsideModel,
            "takes long bursts as renewal arrivals, which overstates delay",
        )
        .stretched_if(link.classes.iter().any(ClassLoad::can_drop), Doubt::OutsideModel, IGNORES_BUFFERS))
}

fn extrapolated_sojourn(own: Class, other: Option<Class>) -> Option<[f64; 2]> {
    let raised = |steps: f64| {
        let raise = |scv: f64| scv + steps * (LEAST_SCV - scv).max(0.0);
        let class = |class: Class| Class {
            arrival_scv: raise(class.arrival_scv),
            service_scv: raise(class.service_scv),
            ..class
        };
        sojourn(class(own), other.map(class))
    };
    let near = raised(1.0)?;
    if other.iter().chain([&own]).all(|class| class.arrival_scv.min(class.service_scv) >= LEAST_SCV) {
        return Some(near);
    }
    let far = raised(2.0)?;
    let mean = 2.0 * near[0] - far[0];
    // It is the deviation of waiting that is nearly linear in the scvs.
    let service_variance =
        |steps: f64| own.service.powi(2) * (own.service_scv + steps * (LEAST_SCV - own.service_scv).max(0.0));
    let deviation =
        |[mean, square]: [f64; 2], steps: f64| (square - mean * mean - service_variance(steps)).max(0.0).sqrt();
    Some([
        mean,
        (2.0 * deviation(near, 1.0) - deviation(far, 2.0)).max(0.0).powi(2) + service_variance(0.0) + mean * mean,
    ])
}

impl Class {
    fn arrivals(&self) -> PhaseType {
        PhaseType::with_moments(1.0 / self.rate, self.arrival_scv)
    }

    fn services(&self) -> PhaseType {
        PhaseType::with_moments(self.service, self.service_scv)
    }

    /// The generator of this class's idle and busy phases when it is served at `speed`, and the number of idle ones.
    fn activity(&self, speed: f64) -> Option<(Matrix, usize)> {
        let arrivals = self.arrivals();
        let period = match self.rate * self.service < speed * (1.0 - SHARE_MARGIN) {
            true => busy_period(&arrivals, &self.services().at_speed(speed))?,
            // The limit of ever longer busy periods, so that results are continuous across the share.
            false => BusyPeriod { mean: f64::INFINITY, scv: f64::INFINITY, arrival_phase: arrivals.start.clone() },
        };
        let busy = PhaseType::two_phase(period.mean, period.scv.max(0.5));
        #[expect(clippy::toplevel_ref_arg, reason = "nalgebra's macro expands to it")]
        Some((
            stack![arrivals.rates, arrivals.exit() * &busy.start; busy.exit() * period.arrival_phase, busy.rates],
            arrivals.order(),
        ))
    }
}

/// Two moments of a packet's time at the link. Phases are ordered: own arrival, other class, own service.
fn sojourn(own: Class, other: Option<Class>) -> Option<[f64; 2]> {
    let (arrivals, services) = (own.arrivals(), own.services());
    let other = other.filter(|other| other.rate * other.service > 1e-12);
    let ((crowded, idle_phases), (alone, _)) = match other {
        Some(other) => (other.activity(other.share)?, other.activity(1.0)?),
        None => ((Matrix::zeros(1, 1), 1), (Matrix::zeros(1, 1), 1)),
    };
    let order = crowded.nrows();
    let speeds = Matrix::from_fn(order, order, |row, column| {
        f64::from(row == column) * if row < idle_phases { 1.0 } else { own.share }
    });
    let serving = crowded.kronecker(&services.identity()) + speeds.kronecker(&services.rates);
    let finishing = speeds.kronecker(&services.renewal());
    let starting = identity(order).kronecker(&services.start);
    let levels = Blocks {
        up: arrivals.renewal().kronecker(&identity(serving.nrows())),
        local: kronecker_sum(&arrivals.rates, &serving),
        down: arrivals.identity().kronecker(&finishing),
    };
    let boundary = Blocks {
        up: arrivals.renewal().kronecker(&starting),
        local: kronecker_sum(&arrivals.rates, &alone),
        down: arrivals.identity().kronecker(&speeds.kronecker(&services.exit())),
    };
    let stationary = levels.stationary(&boundary)?;
    let seen_empty = &stationary.empty * arrivals.exit().kronecker(&starting);
    let seen_busy = arrivals.exit().kronecker(&identity(serving.nrows()));
    let mean = stationary.mean_level / own.rate;
    Some([mean, mean * mean * square_over_squared_mean(&stationary, seen_empty, &seen_busy, &serving, &finishing)?])
}

/// E[T²] / E[T]² for the time to serve an arrival and the packets that it finds, level by level.
fn square_over_squared_mean(
    stationary: &Stationary,
    mut seen: Matrix,
    seen_busy: &Matrix,
    serving: &Matrix,
    finishing: &Matrix,
) -> Option<f64> {
    const MOST_LEVELS: usize = 100_000;
    let stay = (-serving).try_inverse()?;
    let (one, mut level) = (ones(stay.nrows()), stationary.first.clone());
    let (mut first, mut second) = (&one * 0.0, &one * 0.0);
    let mut sums = [0.0; 3];
    for found in 0..MOST_LEVELS {
        first = &stay * (&one + finishing * first);
        second = &stay * (2.0 * &first + finishing * second);
        let terms = [seen.sum(), (&seen * &first).sum(), (&seen * &second).sum()];
        sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        if found > 0 && terms[2] < 1e-14 * sums[2] {
            return Some(sums[2] * sums[0] / (sums[1] * sums[1]));
        }
        seen = &level * seen_busy;
        level *= &stationary.ratio;
    }
    // A queue this long is in heavy traffic, where delay is exponential.
    Some(2.0)
}
