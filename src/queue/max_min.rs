//! Weighted max-min sharing (Parekh and Gallager, 1993).

/// What a queue of this weight gets of `capacity` if it never runs dry. Each rival is a weight and a demand.
pub(crate) fn share<Rivals: Iterator<Item = (f64, f64)>>(
    capacity: f64,
    weight: f64,
    rivals: impl Fn() -> Rivals,
) -> f64 {
    // The capacity per unit of weight rises as rivals turn out to need less than their share.
    let mut level = 0.0;
    loop {
        let (mut spare, mut claims) = (capacity, weight);
        for (theirs, demand) in rivals() {
            if demand < theirs * level { spare -= demand } else { claims += theirs }
        }
        if spare / claims <= level {
            return weight * level;
        }
        level = spare / claims;
    }
}
