//! Rates, sizes and times: parsed and printed in one place.

use std::borrow::Cow;
use std::fmt;
use std::str::FromStr;

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::error::{Error, Result, ensure, near_miss};
use crate::text::{shorten, significant};

/// What parsing and printing need to know about one kind of quantity.
struct Dimension {
    noun: &'static str,
    example: &'static str,
    /// Base units in one of the named unit.
    factor: fn(&str) -> Option<f64>,
    /// The units that are printed, smallest first.
    printed: &'static [&'static str],
    /// The unit whose factor is 1.
    base: &'static str,
    suggested: &'static [&'static str],
}

const RATE: Dimension = Dimension {
    noun: "rate",
    example: "100 Mbps",
    factor: rate_factor,
    printed: &["bps", "kbps", "Mbps", "Gbps", "Tbps"],
    base: "bps",
    suggested: &["Gbps", "Mbps", "kbps", "Tbps", "bps", "Gbit/s", "Mbit/s", "kbit/s"],
};
const SIZE: Dimension = Dimension {
    noun: "size",
    example: "1500 B",
    factor: size_factor,
    printed: &["B"],
    base: "bit",
    suggested: &["B", "kB", "KiB", "MB", "MiB", "bit", "bytes"],
};
const TIME: Dimension = Dimension {
    noun: "time",
    example: "2 ms",
    factor: time_factor,
    printed: &["ns", "µs", "ms", "s"],
    base: "s",
    suggested: &["ms", "us", "ns", "s", "min"],
};

fn size_factor(unit: &str) -> Option<f64> {
    const PREFIXES: [(&str, f64); 11] = [
        ("", 1.0),
        ("k", 1e3),
        ("m", 1e6),
        ("g", 1e9),
        ("t", 1e12),
        ("kilo", 1e3),
        ("mega", 1e6),
        ("giga", 1e9),
        ("ki", 1024.0),
        ("mi", 1_048_576.0),
        ("gi", 1_073_741_824.0),
    ];
    PREFIXES.iter().find_map(|&(prefix, multiple)| {
        let (head, rest) = unit.split_at_checked(prefix.len())?;
        let is_any = |words: &[&str]| words.iter().any(|word| rest.eq_ignore_ascii_case(word));
        let bits = match rest {
            "b" => 1.0,
            "B" => 8.0,
            _ if is_any(&["bit", "bits"]) => 1.0,
            _ if is_any(&["byte", "bytes"]) => 8.0,
            _ => return None,
        };
        head.eq_ignore_ascii_case(prefix).then_some(multiple * bits)
    })
}

fn rate_factor(unit: &str) -> Option<f64> {
    // Capitals throughout, as in "MBPS", no longer tell bits from bytes.
    if unit.ends_with("BPS") || unit.ends_with("B/S") {
        return None;
    }
    ["ps", "/s", "/sec", "persec"].iter().find_map(|ending| {
        let (size, rest) = unit.split_at_checked(unit.len().checked_sub(ending.len())?)?;
        rest.eq_ignore_ascii_case(ending).then(|| size_factor(size))?
    })
}

/// Packets a second in one of the named unit.
pub(crate) fn packet_rate_factor(unit: &str) -> Option<f64> {
    let unit = unit.to_ascii_lowercase();
    let prefix = ["pps", "p/s", "pkt/s", "pkts/s", "packets/s"].iter().find_map(|ending| unit.strip_suffix(ending))?;
    [("", 1.0), ("k", 1e3), ("m", 1e6), ("g", 1e9)]
        .iter()
        .find(|(known, _)| *known == prefix)
        .map(|&(_, factor)| factor)
}

/// The packets a second in text such as "500 pps"; none if it is anything else.
pub(crate) fn packet_rate(text: &str) -> Option<f64> {
    // Most rates are in bits, and files hold millions.
    let (number, unit) = (!text.ends_with("bps")).then(|| split_quantity(text).ok())??;
    Some(number * packet_rate_factor(unit)?)
}

fn time_factor(unit: &str) -> Option<f64> {
    Some(match unit.to_ascii_lowercase().as_str() {
        "ns" | "nsec" => 1e-9,
        "us" | "µs" | "μs" | "usec" => 1e-6,
        "ms" | "msec" => 1e-3,
        "s" | "sec" | "second" | "seconds" => 1.0,
        "min" | "minute" | "minutes" => 60.0,
        "h" | "hour" | "hours" => 3600.0,
        _ => return None,
    })
}

/// Multiplies so that "0.1 ms" is the float nearest to 0.0001 s as often as can be.
fn in_base_units(number: f64, factor: f64) -> f64 {
    if factor < 1.0 { number / factor.recip().round() } else { number * factor }
}

/// Splits "1.5e3 kbps" into its number, which must be finite and not negative, and the text after it.
pub(crate) fn split_quantity(text: &str) -> Result<(f64, &str)> {
    let text = text.trim();
    let bytes = text.as_bytes();
    let is_numeric = |at: usize| match bytes[at] {
        b'0'..=b'9' | b'.' | b',' | b'_' | b'+' | b'-' => true,
        b'e' | b'E' => at > 0 && bytes.get(at + 1).is_some_and(|next| matches!(next, b'0'..=b'9' | b'+' | b'-')),
        _ => false,
    };
    let (digits, unit) = text.split_at((0..bytes.len()).find(|&at| !is_numeric(at)).unwrap_or(bytes.len()));
    let quoted = shorten(text);
    ensure!(!digits.contains(','), "the comma in `{quoted}` is ambiguous: it may mark decimals or thousands";
        "write decimals with a point, and no thousands separator");
    let number = if digits.contains('_') { digits.replace('_', "").parse() } else { digits.parse::<f64>() };
    let number = number.ok().filter(|number| number.is_finite());
    let number = number.ok_or_else(|| Error::new(format!("`{quoted}` does not start with a finite number")))?;
    ensure!(number >= 0.0, "`{quoted}` is negative"; "give a positive amount");
    Ok((number.abs(), unit.trim_start()))
}

impl Dimension {
    fn unit(&self, unit: &str) -> Result<f64> {
        (self.factor)(unit).ok_or_else(|| {
            let help = match near_miss(unit, self.suggested.iter().copied()) {
                _ if packet_rate_factor(unit).is_some() => {
                    format!("this counts packets; give a {} in bits, as in \"{}\"", self.noun, self.example)
                }
                Some(nearest) => format!("did you mean `{nearest}`?"),
                None => format!("use one of {}, as in \"{}\"", self.suggested.join(", "), self.example),
            };
            Error::new(format!("unknown unit `{}` for a {}", shorten(unit), self.noun)).cure(help)
        })
    }

    fn parse(&self, text: &str) -> Result<f64> {
        let (number, unit) = split_quantity(text).map_err(|error| match error.help() {
            Some(_) => error,
            None => error.cure(format!("write a {} as a number and a unit, as in \"{}\"", self.noun, self.example)),
        })?;
        if unit.is_empty() {
            return Err(self.missing_unit(number));
        }
        let value = in_base_units(number, self.unit(unit)?);
        ensure!(value.is_finite(), "`{}` is too large", shorten(text));
        Ok(value)
    }

    fn missing_unit(&self, number: impl fmt::Display) -> Error {
        let unit = self.example.rsplit(' ').next().unwrap_or_default();
        // Whoever writes so large a number counts in the smallest unit.
        let is_large = number.to_string().parse().is_ok_and(|number: f64| number >= 1e5);
        let unit = if is_large { self.base } else { unit };
        Error::new(format!("the {} {number} has no unit", self.noun))
            .cure(format!("write it in quotes with its unit, as in \"{number} {unit}\""))
    }

    fn largest_unit(&self, value: f64) -> (f64, &'static str) {
        let units = self.printed.iter().filter_map(|&unit| Some(((self.factor)(unit)?, unit)));
        let fitting = units.enumerate().filter(|&(index, (factor, _))| index == 0 || factor * 0.9995 <= value.abs());
        fitting.last().filter(|_| value != 0.0).map_or((1.0, self.base), |(_, unit)| unit)
    }

    fn rounded(&self, value: f64, digits: usize) -> String {
        let (factor, unit) = self.largest_unit(value);
        format!("{} {unit}", significant(value / factor, digits.clamp(1, 17)))
    }

    /// The shortest text that reads back as the same float.
    fn exact(&self, value: f64) -> String {
        let (factor, unit) = self.largest_unit(value);
        let reads_back = |text: &String| text.parse().is_ok_and(|number| in_base_units(number, factor) == value);
        match [12, 17].map(|digits| significant(value / factor, digits)).into_iter().find(reads_back) {
            Some(number) => format!("{number} {}", unit.replace('µ', "u")),
            None => format!("{} {}", significant(value, 17), self.base),
        }
    }
}

impl de::Visitor<'_> for &Dimension {
    type Value = f64;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "a {} such as \"{}\"", self.noun, self.example)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> std::result::Result<f64, E> {
        self.parse(text).map_err(E::custom)
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> std::result::Result<f64, E> {
        Err(E::custom(self.missing_unit(number)))
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> std::result::Result<f64, E> {
        Err(E::custom(self.missing_unit(number)))
    }
}

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident, $dimension:ident, $from:ident, $get:ident, $base:literal) => {
        $(#[$doc])*
        ///
        /// `{}` prints it exactly, and `{:.3}` to three significant digits.
        #[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
        pub struct $name(f64);

        impl $name {
            #[doc = concat!("From a number of ", $base, ".")]
            pub const fn $from(value: f64) -> Self {
                Self(value)
            }

            #[doc = concat!("In ", $base, ".")]
            pub const fn $get(self) -> f64 {
                self.0
            }
        }

        impl FromStr for $name {
            type Err = Error;

            fn from_str(text: &str) -> Result<Self> {
                $dimension.parse(text).map(Self)
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                match f.precision() {
                    Some(digits) => f.write_str(&$dimension.rounded(self.0, digits)),
                    None => f.pad(&$dimension.exact(self.0)),
                }
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                deserializer.deserialize_any(&$dimension).map(Self)
            }
        }

        impl JsonSchema for $name {
            fn schema_name() -> Cow<'static, str> {
                stringify!($name).into()
            }

            fn json_schema(_: &mut SchemaGenerator) -> Schema {
                quantity_schema($dimension.noun, $dimension.example)
            }
        }
    };
}

pub(crate) fn quantity_schema(noun: &str, example: &str) -> Schema {
    json_schema!({
        "description": format!("A {noun}: a number and a unit, as in \"{example}\"."),
        "type": "string",
        "pattern": r"^\s*\+?[0-9._]+([eE][+-]?[0-9]+)?\s*[A-Za-zµμ/]+\s*$",
        "examples": [example],
    })
}

quantity! {
    /// A bit rate.
    ///
    /// ```
    /// let rate: linkwise::Rate = "2.5 Gbit/s".parse()?;
    /// assert_eq!(rate.bps(), 2.5e9);
    /// assert_eq!(rate.to_string(), "2.5 Gbps");
    /// # Ok::<(), linkwise::Error>(())
    /// ```
    Rate, RATE, from_bps, bps, "bits per second"
}
quantity! {
    /// An amount of data, such as `"1500 B"`.
    Size, SIZE, from_bits, bits, "bits"
}
quantity! {
    /// A span of time, such as `"2 ms"`.
    Time, TIME, from_seconds, seconds, "seconds"
}

impl Rate {
    /// The rate that is one of the named unit.
    ///
    /// ```
    /// assert_eq!(linkwise::Rate::unit("Mbps")?.bps(), 1e6);
    /// # Ok::<(), linkwise::Error>(())
    /// ```
    pub fn unit(name: &str) -> Result<Self> {
        RATE.unit(name.trim()).map(Self)
    }

    /// The same for a word of a heading. One in capitals says nothing of bits or bytes by its case, and there "MBPS"
    /// is always bits.
    pub(crate) fn unit_in_heading(word: &str) -> Result<Self> {
        Self::unit(word)
            .or_else(|error| if word.ends_with("BPS") { Self::unit(&word.to_lowercase()) } else { Err(error) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_mean_what_engineers_mean() {
        let rates = [
            ("1Mb/s", 1e6),
            ("1 MB/s", 8e6),
            ("1e3 kbps", 1e6),
            (".5 Gbit/s", 5e8),
            ("1_000 bps", 1e3),
            ("2 mbps", 2e6),
        ];
        for (text, bps) in rates {
            assert_eq!(text.parse::<Rate>().unwrap().bps(), bps, "{text}");
        }
        for (text, bits) in [("1 KiB", 8192.0), ("1kB", 8000.0), ("300 bit", 300.0), ("1 MiB", 8_388_608.0)] {
            assert_eq!(text.parse::<Size>().unwrap().bits(), bits, "{text}");
        }
        for (text, seconds) in [("0.1 ms", 1e-4), ("5µs", 5e-6), ("5 us", 5e-6), ("1E-3 s", 1e-3)] {
            assert_eq!(text.parse::<Time>().unwrap().seconds(), seconds, "{text}");
        }
    }

    #[test]
    fn doubtful_quantities_are_refused() {
        for text in ["10", "1,500 Mbps", "-1 bps", "nan bps", "inf bps", "1e999 bps", "1 MBPS", "1 ms", "", "é"] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
        assert_eq!("1 Gbs".parse::<Rate>().unwrap_err().help(), Some("did you mean `Gbps`?"));
    }

    #[test]
    fn printing_reads_back_exactly() {
        let mut value = 1.234e-11;
        while value < 1e17 {
            assert_eq!(Rate(value).to_string().parse::<Rate>().unwrap().0, value);
            assert_eq!(Size(value).to_string().parse::<Size>().unwrap().0, value);
            assert_eq!(Time(value).to_string().parse::<Time>().unwrap().0, value);
            value *= 1.0371;
        }
        assert_eq!(format!("{:.3}", Time(0.001_234_5)), "1.23 ms");
    }
}
