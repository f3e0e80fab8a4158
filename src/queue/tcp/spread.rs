//! How a figure is spread over the traffic of a queue, so that a flow can be placed among its rivals.

/// Figures that differ by less than about this part are alike.
const ALIKE: f64 = 0.03;

/// Of the figure's logarithm.
#[derive(Clone, Copy)]
pub(super) struct Spread {
    mean: f64,
    variance: f64,
}

impl Spread {
    /// From pairs of a weight and a figure.
    pub fn new(figures: impl Iterator<Item = (f64, f64)> + Clone) -> Self {
        let logs = || figures.clone().filter(|&(weight, _)| weight > 0.0).map(|(weight, figure)| (weight, figure.ln()));
        let total = logs().map(|(weight, _)| weight).sum::<f64>().max(1e-300);
        let mean = logs().map(|(weight, log)| weight * log).sum::<f64>() / total;
        Self { mean, variance: logs().map(|(weight, log)| weight * (log - mean).powi(2)).sum::<f64>() / total }
    }

    /// The figure over the geometric mean.
    pub fn relative(self, figure: f64) -> f64 {
        figure / self.mean.exp()
    }

    /// The most traffic that can lie as far out as this figure (Cantelli's bound). Of two kinds, it is the share of each.
    pub fn share_like(self, figure: f64) -> f64 {
        let variance = self.variance + ALIKE * ALIKE;
        variance / (variance + (figure.max(1e-300).ln() - self.mean).powi(2))
    }
}
