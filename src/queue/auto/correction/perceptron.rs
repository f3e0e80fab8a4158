//! A perceptron with two hidden layers and bounded outputs, and the text in which its weights are kept.

/// Twice as many sums stay in registers. Every layer's width is a multiple of it.
pub(crate) const OUTPUTS: usize = 8;

/// A layer's weights by input, with the biases in the last row.
pub(crate) type Layer<const OUT: usize> = Vec<[f64; OUT]>;

#[derive(Clone)]
pub(crate) struct Perceptron<const HIDDEN: usize> {
    pub first: Layer<HIDDEN>,
    pub second: Layer<HIDDEN>,
    pub last: Layer<OUTPUTS>,
}

#[inline]
pub(crate) fn weigh<const OUT: usize>(layer: &Layer<OUT>, inputs: &[f64]) -> [f64; OUT] {
    weigh_onto(layer[inputs.len()], layer, inputs)
}

/// Adds the `rows` times their `inputs` to `sums`.
#[inline]
pub(crate) fn weigh_onto<const OUT: usize>(mut sums: [f64; OUT], rows: &[[f64; OUT]], inputs: &[f64]) -> [f64; OUT] {
    const { assert!(OUT.is_multiple_of(OUTPUTS)) };
    let width = if OUT.is_multiple_of(2 * OUTPUTS) { 2 * OUTPUTS } else { OUTPUTS };
    for (block, sums) in sums.chunks_exact_mut(width).enumerate() {
        let mut held = [0.0; 2 * OUTPUTS];
        held[..width].copy_from_slice(sums);
        for (row, &input) in rows.iter().zip(inputs).filter(|&(_, &input)| OUT == OUTPUTS || input != 0.0) {
            held.iter_mut().zip(&row[block * width..][..width]).for_each(|(sum, weight)| *sum += weight * input);
        }
        sums.copy_from_slice(&held[..width]);
    }
    sums
}

/// A smooth ramp.
#[inline]
pub(crate) fn activate(sum: f64) -> f64 {
    (sum + (sum * sum + 0.25).sqrt()) / 2.0
}

#[inline]
pub(crate) fn bounded(sum: f64, bound: f64) -> f64 {
    sum * bound / (bound * bound + sum * sum + 1e-300).sqrt()
}

impl<const HIDDEN: usize> Perceptron<HIDDEN> {
    /// Takes the layers in order, row by row.
    pub fn from_numbers(features: usize, mut next: impl FnMut() -> f64) -> Self {
        Self {
            first: (0..=features).map(|_| std::array::from_fn(|_| next())).collect(),
            second: (0..=HIDDEN).map(|_| std::array::from_fn(|_| next())).collect(),
            last: (0..=HIDDEN).map(|_| std::array::from_fn(|_| next())).collect(),
        }
    }

    /// The name of each row in the text: the features, and then the other layers.
    pub fn row_names<'a>(features: &'a [&'a str]) -> impl Iterator<Item = &'a str> {
        let layer = |name| std::iter::repeat_n(name, HIDDEN).chain(["bias"]);
        features.iter().copied().chain(["bias"]).chain(layer("hidden")).chain(layer("output"))
    }

    /// Reads the section `[name]` of the text. None if its rows are not those of these features.
    pub fn read(text: &str, name: &str, features: &[&str]) -> Option<Self> {
        let heading = format!("[{name}]");
        let lines = text.lines().skip_while(|&line| line != heading).skip(1).take_while(|line| !line.starts_with('['));
        let rows: Vec<(&str, &str)> = lines.filter_map(|line| line.split_once(' ')).collect();
        let mut numbers =
            rows.iter().flat_map(|(_, numbers)| numbers.split(' ')).map(|number| number.parse().unwrap_or(f64::NAN));
        let perceptron = Self::from_numbers(features.len(), || numbers.next().unwrap_or(f64::NAN));
        let is_whole =
            perceptron.last.as_flattened().iter().all(|weight| weight.is_finite()) && numbers.next().is_none();
        (is_whole && rows.iter().map(|&(name, _)| name).eq(Self::row_names(features))).then_some(perceptron)
    }

    /// Before they are bounded.
    #[inline]
    pub fn sums(&self, features: &[f64]) -> [f64; OUTPUTS] {
        self.sums_after(weigh(&self.first, features))
    }

    /// The same, from the sums of the first layer.
    #[inline]
    pub fn sums_after(&self, mut hidden: [f64; HIDDEN]) -> [f64; OUTPUTS] {
        hidden.iter_mut().for_each(|sum| *sum = activate(*sum));
        hidden = weigh(&self.second, &hidden);
        hidden.iter_mut().for_each(|sum| *sum = activate(*sum));
        weigh(&self.last, &hidden)
    }
}
