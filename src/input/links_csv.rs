//! Links from an inventory sheet: one a row, with a link's keys as columns.

use foldhash::{HashMap, HashSet};

use super::Source;
use super::sheet::columns::{FROM, TO, columns_headed, rate_candidates, whole_number};
use super::sheet::rates::Rates;
use super::sheet::{Notation, Routers, Row, Sheet, is_missing, label_and_unit, unguarded};
use crate::error::{Error, Result, ensure};
use crate::spec::{Direction, LinkSpec, Shaper};
use crate::text::{count, list_some, shorten, words_of};
use crate::{Rate, Size, Time};

pub(crate) struct LinkSheet {
    pub links: Vec<LinkSpec>,
    /// For each link, where its row starts in the text.
    pub row_starts: Vec<usize>,
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
enum Key {
    From,
    To,
    Name,
    Members,
    MinMembers,
    Duplex,
    Srlg,
    /// A setting, and whether it is that of the reverse direction alone.
    Setting(Setting, bool),
}

#[derive(Clone, Copy, PartialEq)]
enum Setting {
    Capacity,
    Delay,
    Metric,
    Qos,
    Overhead,
    ShapedRate,
    Burst,
}

/// The headings of each column, its key first. The ends also take those of a flow's.
const KEYS: [(Key, &[&str]); 7] = [
    (
        Key::From,
        &[
            "from",
            "a end",
            "end a",
            "node a",
            "router a",
            "site a",
            "device a",
            "a device",
            "a router",
            "a node",
            "a site",
            "from router",
            "from node",
        ],
    ),
    (
        Key::To,
        &[
            "to",
            "b end",
            "z end",
            "end b",
            "node b",
            "node z",
            "router b",
            "router z",
            "site b",
            "site z",
            "device b",
            "device z",
            "b device",
            "z device",
            "b router",
            "z router",
            "b node",
            "z node",
            "b site",
            "z site",
            "to router",
            "to node",
        ],
    ),
    (Key::Name, &["name", "link", "link name", "link id", "circuit", "circuit id"]),
    (Key::Members, &["members", "lag members", "lines"]),
    (Key::MinMembers, &["min members", "min links", "minimum members"]),
    (Key::Duplex, &["duplex"]),
    (Key::Srlg, &["srlg", "srlgs"]),
];
/// A shaper's rate is read before its burst.
const SETTINGS: [(Setting, &[&str]); 7] = [
    (Setting::Capacity, &["capacity", "speed", "bandwidth", "bw", "line rate"]),
    (Setting::Delay, &["delay", "latency"]),
    (Setting::Metric, &["metric", "igp metric", "isis metric", "ospf cost", "igp cost"]),
    (Setting::Qos, &["qos", "qos profile"]),
    (Setting::Overhead, &["overhead"]),
    (Setting::ShapedRate, &["shape", "shape rate", "shaped rate"]),
    (Setting::Burst, &["shape burst", "burst"]),
];

/// A heading's words, and the unit that it names in brackets or as its last word.
fn label_of(heading: &str) -> (String, Option<&str>) {
    let is_unit = |word: &&str| {
        let one = format!("1 {word}");
        Rate::unit_in_heading(word).is_ok() || one.parse::<Time>().is_ok() || one.parse::<Size>().is_ok()
    };
    let mut words = words_of(heading.split(['(', '[']).next().unwrap_or_default());
    // The last word of "node B" is no byte.
    let is_an_end = KEYS[1].1.contains(&words.join(" ").to_lowercase().as_str());
    let last = words.last().copied().filter(|word| words.len() > 1 && !is_an_end && is_unit(word));
    words.truncate(words.len() - usize::from(last.is_some()));
    (words.join(" ").to_lowercase(), label_and_unit(heading).1.map(|unit| unit.trim_start_matches("in ")).or(last))
}

/// The columns headed by the key, or else by any of its other words.
fn columns(header: &Row, key: Key) -> Vec<usize> {
    let (prefix, words): (&str, Vec<&str>) = match key {
        Key::Setting(setting, is_reverse) => {
            let words = SETTINGS.iter().filter(|(known, _)| *known == setting).flat_map(|(_, words)| *words);
            (if is_reverse { "reverse " } else { "" }, words.copied().collect())
        }
        _ => {
            let of_flows = [(Key::From, FROM), (Key::To, TO)];
            (
                "",
                KEYS.iter()
                    .chain(&of_flows)
                    .filter(|(known, _)| *known == key)
                    .flat_map(|(_, words)| *words)
                    .copied()
                    .collect(),
            )
        }
    };
    let headed = |words: &[&str]| {
        columns_headed(header, |heading| {
            label_of(heading).0.strip_prefix(prefix).is_some_and(|label| words.contains(&label))
        })
    };
    Some(headed(&words[..1])).filter(|columns| !columns.is_empty()).unwrap_or_else(|| headed(&words))
}

fn is_header(row: &Row) -> bool {
    !columns(row, Key::From).is_empty() && !columns(row, Key::To).is_empty()
}

/// Whether this is a sheet of links, and not one of flows, which has the same ends.
pub(crate) fn recognizes(source: &Source) -> bool {
    let has_capacities = |row: &Row| !columns(row, Key::Setting(Setting::Capacity, false)).is_empty();
    Sheet::find(source, |rows| {
        is_header(&rows[0]) && (has_capacities(&rows[0]) || rate_candidates(&rows[0]).is_empty())
    })
    .is_some()
}

struct Column<'a> {
    key: Key,
    place: usize,
    unit: Option<&'a str>,
    notation: Notation,
    rates: Rates,
}

/// `known` are the routers whose spelling is settled, and `unit` is for rates that have none in their cell or header.
pub(crate) fn read<'a>(source: &Source, known: impl Iterator<Item = &'a str>, unit: Option<Rate>) -> Result<LinkSheet> {
    let mut sheet = Sheet::find(source, |rows| is_header(&rows[0])).unwrap_or_else(|| {
        let problem =
            Error::new("this is no list of links").cure("head it with from, to, capacity and other keys of a link");
        Err(Sheet::not_found(source, problem))
    })?;
    let (header, known): (_, Routers) = (&sheet.top[sheet.top.len() - 1], known.collect());
    let settings =
        [false, true].into_iter().flat_map(|is_reverse| SETTINGS.map(|(setting, _)| Key::Setting(setting, is_reverse)));
    let mut found = Vec::new();
    for key in KEYS.map(|(key, _)| key).into_iter().chain(settings) {
        if let Some(place) = sheet.only(columns(header, key), "the same key")? {
            let (notation, named) = (sheet.notation(place..place + 1), label_of(header.cell(place)).1);
            let unit = named.and_then(|named| Rate::unit_in_heading(named).ok()).or(unit);
            found.push(Column {
                key,
                place,
                unit: named,
                notation,
                rates: Rates::new(&sheet, place, &[], notation, unit),
            });
        }
    }
    let is_of_capacity = |heading: &str| heading.to_lowercase().contains("capacity");
    if !found.iter().any(|column| matches!(column.key, Key::Setting(Setting::Capacity, _)))
        && let Some(&column) = columns_headed(header, is_of_capacity).first()
    {
        let problem = Error::new("this column may or may not be the capacity of one line");
        return Err(header.blame(
            source,
            column,
            problem.cure("head it `capacity` if it is, and otherwise without that word"),
        ));
    }
    let ends = [found[0].place, found[1].place];
    let (mut links, mut row_starts, mut skipped, mut respelled) = (Vec::new(), Vec::new(), 0, 0);
    let mut spellings: HashMap<String, String> = HashMap::default();
    for row in sheet.body() {
        let is_total = row.cell(ends[1]).is_empty() && row.cells().any(|cell| known.is_total(cell));
        if row.width() == 1 || row.is_comment() && row.width() <= ends[0].max(ends[1]) || is_total {
            skipped += 1;
            continue;
        }
        sheet.check_width(&row)?;
        sheet.check_filled(&row, &ends)?;
        let [from, to] = ends.map(|end| unguarded(row.cell(end))).map(|name| {
            let first = || spellings.entry(name.to_lowercase()).or_insert_with(|| name.to_owned()).clone();
            let spelling = known.find(name).map_or_else(first, String::from);
            respelled += usize::from(spelling != name);
            spelling
        });
        let mut link = LinkSpec { capacity: None, ..LinkSpec::new(from, to, Rate::default()) };
        for column in found.iter().filter(|column| !matches!(row.cell(column.place), "" | "-" | "–")) {
            let blame =
                |error: Error| if error.position().is_some() { error } else { row.blame(source, column.place, error) };
            column.set(&mut link, &sheet, &row).map_err(blame)?;
        }
        links.push(link);
        row_starts.push(row.start);
    }
    let used: Vec<usize> = found.iter().map(|column| column.place).collect();
    sheet.note_unused_columns(|column| used.contains(&column));
    sheet.notes.extend((skipped > 0).then(|| format!("left out {} of remarks or totals", count(skipped, "row"))));
    sheet.notes.extend(
        (respelled > 0)
            .then(|| format!("matched {} to a router that is spelled in another case", count(respelled, "name"))),
    );
    sheet.notes.extend(opposite_rows(&links));
    Ok(LinkSheet { links, row_starts, notes: sheet.into_notes() })
}

/// An inventory of interfaces lists each link from both of its ends.
fn opposite_rows(links: &[LinkSpec]) -> Option<String> {
    let unstated = || links.iter().filter(|link| link.duplex.is_none()).map(|link| (&link.from, &link.to));
    let ends: HashSet<_> = unstated().collect();
    let twice = unstated().filter(|&(from, to)| from < to && ends.contains(&(to, from)));
    let twice = Some(list_some(twice.map(|(from, to)| format!("{from}->{to}")), 3)).filter(|list| !list.is_empty())?;
    Some(format!(
        "took the rows that go the opposite way as further links, beside {twice}; if they are the same link, keep one row"
    ))
}

impl Column<'_> {
    fn set(&self, link: &mut LinkSpec, sheet: &Sheet, row: &Row) -> Result<()> {
        let cell = unguarded(row.cell(self.place));
        match self.key {
            Key::From | Key::To => {}
            Key::Name => link.name = Some(cell.into()),
            Key::Members => link.members = Some(whole_number(cell)?),
            Key::MinMembers => link.min_members = Some(whole_number(cell)?),
            Key::Duplex => link.duplex = Some(truth(cell)?),
            Key::Srlg => {
                let groups = cell.split([',', ';', '|']).map(|group| group.trim_matches([' ', '[', ']', '"', '\'']));
                link.srlg = Some(groups.filter(|group| !is_missing(group)).map(String::from).collect());
            }
            Key::Setting(setting, true) => {
                self.set_setting(setting, link.reverse.get_or_insert_default(), sheet, row)?
            }
            Key::Setting(setting, false) => {
                let mut own = crate::spec::direction_of!(link);
                self.set_setting(setting, &mut own, sheet, row)?;
                Direction {
                    capacity: link.capacity,
                    delay: link.delay,
                    metric: link.metric,
                    qos: link.qos,
                    overhead: link.overhead,
                    shape: link.shape,
                } = own;
            }
        }
        Ok(())
    }

    fn set_setting(&self, setting: Setting, direction: &mut Direction, sheet: &Sheet, row: &Row) -> Result<()> {
        let (cell, rate) = (unguarded(row.cell(self.place)), || self.rate(sheet, row));
        match setting {
            Setting::Capacity => direction.capacity = Some(rate()?),
            Setting::Delay => direction.delay = Some(self.with_unit(cell)?.parse()?),
            Setting::Metric => direction.metric = Some(whole_number(cell)?),
            Setting::Qos => direction.qos = Some(cell.into()),
            Setting::Overhead if cell.starts_with(char::is_alphabetic) => direction.overhead = Some(cell.parse()?),
            Setting::Overhead => direction.overhead = Some(self.with_unit(cell)?.parse()?),
            Setting::ShapedRate => direction.shape = Some(Shaper { rate: rate()?, burst: None }),
            Setting::Burst => {
                let missing = || Error::new("this burst belongs to no shaper").cure("give the row a `shape rate`");
                direction.shape.as_mut().ok_or_else(missing)?.burst = Some(self.with_unit(cell)?.parse()?);
            }
        }
        Ok(())
    }

    /// Inventories write 10G or 10GE for 10 Gbps.
    fn rate(&self, sheet: &Sheet, row: &Row) -> Result<Rate> {
        let factors = [("M", 1e6), ("G", 1e9), ("GE", 1e9), ("GbE", 1e9), ("T", 1e12)];
        let is_multiple = |(count, _): (&str, &str)| count.trim().parse::<u32>().is_ok();
        ensure!(!row.cell(self.place).split_once(['x', 'X', '×', '*']).is_some_and(is_multiple), "`{}` is no rate", shorten(row.cell(self.place));
            "give the rate of one line, and their number in a column `members`");
        let short = self.notation.read(row.cell(self.place)).ok().and_then(|(number, unit)| {
            factors.into_iter().find(|&(known, _)| known == unit).map(|(_, factor)| Rate::from_bps(number * factor))
        });
        short.map_or_else(|| self.rates.read(sheet, row, self.place, ""), Ok)
    }

    /// The quantity as a network file would have it.
    fn with_unit(&self, cell: &str) -> Result<String> {
        let (number, own) = self.notation.read(cell)?;
        let unit = Some(own).filter(|own| !own.is_empty()).or(self.unit);
        ensure!(unit.is_some() || number == 0.0, "`{}` has no unit", shorten(cell); "put the unit in each cell, or in the header, as in `delay (ms)`");
        let of_zero = if matches!(self.key, Key::Setting(Setting::Delay, _)) { "s" } else { "B" };
        Ok(format!("{number} {}", unit.unwrap_or(of_zero)))
    }
}

fn truth(cell: &str) -> Result<bool> {
    match cell.to_lowercase().as_str() {
        "true" | "yes" | "y" | "1" | "full" | "wahr" | "vrai" => Ok(true),
        "false" | "no" | "n" | "0" | "falsch" | "faux" => Ok(false),
        _ => Err(Error::new(format!("`{}` is neither true nor false", shorten(cell))).cure("write true or false")),
    }
}
