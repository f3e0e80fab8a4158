//! Counters from a spreadsheet: the rate on a link, or all that enters or leaves the network at a router.

use foldhash::HashMap;
use indexmap::IndexMap;

use super::Source;
use super::sheet::columns::{FROM, TO, candidates, columns_headed, heads_rate_units, rate_candidates};
use super::sheet::rates::Rates;
use super::sheet::{Notation, PeriodColumns, Routers, Row, Sheet, is_missing, unguarded};
use crate::Rate;
use crate::error::{Error, Result, ensure};
use crate::network::{Network, PortId, RouterId};
use crate::text::count;

const LINK: &[&str] = &["link", "link name", "name", "circuit", "circuit id"];
const UTILIZATION: &[&str] = &["utilization", "utilisation", "util"];
/// Words in the heading of a port's own rate.
const CAPACITY: [&str; 2] = ["speed", "capacity"];

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    /// Parallel ports together, or one.
    Ports(Vec<PortId>),
    Entering(RouterId),
    Leaving(RouterId),
}

pub(crate) struct Counters {
    /// By period, the bits a second at each place.
    pub periods: IndexMap<Option<String>, IndexMap<Place, f64>>,
    pub notes: Vec<String>,
}

fn is_header(row: &Row) -> bool {
    let has = |words| !candidates(row, words).is_empty();
    (has(FROM) && has(TO) || has(LINK)) && (has(UTILIZATION) || !rate_columns(row).is_empty())
}

/// Beside a utilization, a bandwidth is the port's too.
fn rate_columns(header: &Row) -> Vec<usize> {
    let has_utilization = !candidates(header, UTILIZATION).is_empty();
    let is_of_port = |heading: String| {
        CAPACITY.iter().any(|word| heading.contains(word))
            || has_utilization && (heading.starts_with("bandwidth") || heading.starts_with("bw"))
    };
    rate_candidates(header).into_iter().filter(|&column| !is_of_port(header.cell(column).to_lowercase())).collect()
}

/// A percentage, by its cell or its heading, as a fraction.
fn utilization(cell: &str, heading: &str, notation: Notation) -> Result<f64> {
    let (number, unit) = notation.read(cell)?;
    ensure!(unit == "%" || unit.is_empty() && heading.contains('%'), "this utilization is no percentage"; "put % in each cell, or in the header");
    Ok(number / 100.0)
}

struct Names<'a> {
    network: &'a Network,
    spellings: Routers<'a>,
    routers: HashMap<&'a str, RouterId>,
    ports: HashMap<&'a str, PortId>,
    between: HashMap<(RouterId, RouterId), Vec<PortId>>,
}

impl<'a> Names<'a> {
    fn new(network: &'a Network) -> Self {
        let routers: HashMap<_, _> = network.routers.entries().map(|(id, router)| (router.name.as_str(), id)).collect();
        let (mut ports, mut between) = (HashMap::default(), HashMap::<_, Vec<_>>::default());
        for (id, port) in network.ports.entries() {
            [port.name(), &port.address].into_iter().for_each(|name| _ = ports.entry(name).or_insert(id));
            between.entry((port.from, port.to)).or_default().push(id);
        }
        Self { network, spellings: routers.keys().copied().collect(), routers, ports, between }
    }

    fn router(&self, name: &str) -> Result<Option<RouterId>> {
        let found =
            || self.spellings.find(name).map(|name| self.routers[name]).ok_or_else(|| self.spellings.unknown(name));
        (!name.is_empty()).then(found).transpose()
    }

    fn place(&self, [from, to, link]: [&str; 3]) -> Result<Place> {
        let (network, ends) = (self.network, (self.router(from)?, self.router(to)?));
        let named = self.ports.get(link).map(|&port| (port, network.opposite(port)));
        match (named, ends) {
            (Some((port, opposite)), _) => {
                let fits = |&port: &PortId| {
                    ends.0.is_none_or(|from| from == network.ports[port].from)
                        && ends.1.is_none_or(|to| to == network.ports[port].to)
                };
                let port = [port].into_iter().chain(opposite).find(fits);
                let elsewhere = || {
                    Error::new(format!("link `{link}` has other ends")).cure("correct the row's routers, or its link")
                };
                Ok(Place::Ports(vec![port.ok_or_else(elsewhere)?]))
            }
            (None, (Some(tail), Some(head))) => {
                let ports = self.between.get(&(tail, head)).cloned();
                let missing = || Error::new(format!("no link leads from `{from}` to `{to}`"));
                ports.map(Place::Ports).ok_or_else(|| {
                    missing().cure("add the link to the network; traffic that is known end to end goes there as a flow")
                })
            }
            (None, (Some(router), None)) => Ok(Place::Entering(router)),
            (None, (None, Some(router))) => Ok(Place::Leaving(router)),
            (None, (None, None)) if link.is_empty() => {
                Err(Error::new("this row names no link and no router").cure("fill it in, or remove it"))
            }
            (None, (None, None)) => network.find_port(link).map(|port| Place::Ports(vec![port])),
        }
    }

    /// A place may have a row for each of its lines.
    fn lines(&self, place: &Place) -> u32 {
        match place {
            Place::Ports(ports) => ports.iter().map(|&port| self.network.interface(port).members).sum(),
            _ => 1,
        }
    }
}

/// `unit` is for rates that have none in their cell or header.
pub(crate) fn read(source: &Source, network: &Network, unit: Option<Rate>) -> Result<Counters> {
    let mut sheet = Sheet::find(source, |rows| is_header(&rows[0])).unwrap_or_else(|| {
        let problem = Error::new("this is no list of counters")
            .cure("head it with from, to and rate, or with link and rate, as in `rate (Mbps)`");
        Err(Sheet::not_found(source, problem))
    })?;
    let (header, names) = (&sheet.top[sheet.top.len() - 1], Names::new(network));
    let column = |words, what| sheet.only(candidates(header, words), what);
    let columns = [column(FROM, "senders")?, column(TO, "receivers")?, column(LINK, "links")?];
    let in_bits = sheet.only(rate_columns(header), "rates")?;
    let rate = in_bits.map_or_else(|| column(UTILIZATION, "utilizations").map(Option::unwrap_or_default), Ok)?;
    let notation = sheet.notation(rate..rate + 1);
    let units = sheet.only(columns_headed(header, heads_rate_units), "units")?;
    let times = PeriodColumns::find(&sheet, &Vec::from_iter(columns.into_iter().flatten()));
    let rates = Rates::new(&sheet, rate, &[], notation, unit);
    let (mut periods, mut missing, mut remarks) = (IndexMap::<_, IndexMap<Place, (f64, u32)>>::new(), Vec::new(), 0);
    for row in sheet.body() {
        let cells = columns.map(|column| column.map_or("", |column| unguarded(row.cell(column))));
        let is_total = |cell: &&str| names.spellings.is_total(cell) && !names.ports.contains_key(cell);
        let is_text = row.width() == 1 && names.place(cells).is_err();
        if is_text
            || row.is_comment() && names.place(cells).is_err()
            || cells.iter().filter(|cell| !cell.is_empty()).all(is_total) && cells != [""; 3]
        {
            remarks += 1;
            continue;
        }
        sheet.check_width(&row)?;
        let place = names.place(cells).map_err(|error| source.blame_at(error, row.start..usize::MAX))?;
        // RRDtool writes U.
        if is_missing(row.cell(rate)) || row.cell(rate) == "U" {
            missing.push((times.of(&row), place));
            continue;
        }
        let bps = match (in_bits, &place) {
            (Some(_), _) => Ok(rates.read(&sheet, &row, rate, units.map_or("", |column| row.cell(column)))?.bps()),
            (None, Place::Ports(ports)) => utilization(row.cell(rate), header.cell(rate), notation)
                .map(|fraction| fraction * ports.iter().map(|&port| network.interface(port).capacity()).sum::<f64>()),
            (None, _) => Err(Error::new("a router's total has no utilization").cure("give all counters as rates")),
        };
        let bps = bps.map_err(|error| row.blame(source, rate, error))?;
        let lines = if in_bits.is_some() { names.lines(&place) } else { 1 };
        let (sum, rows) = periods.entry(times.of(&row)).or_default().entry(place).or_default();
        (*sum, *rows) = (*sum + bps, *rows + 1);
        check_row(*rows <= lines, bps).map_err(|error| source.blame_at(error, row.start..usize::MAX))?;
    }
    // The other lines' rows are only a part of such a link's traffic.
    for (period, place) in missing.iter().filter(|(_, place)| names.lines(place) > 1) {
        periods.get_mut(period).map(|places| places.swap_remove(place));
    }
    periods.retain(|_, places| !places.is_empty());
    if periods.is_empty() || periods.len() > 1 && periods.contains_key(&None) {
        let problem = if periods.is_empty() {
            "this sheet holds no counter"
        } else {
            "some counters have a period, and others have none"
        };
        return Err(source.blame(Error::new(problem).cure("give a row for each link, with its rate and any period")));
    }
    let summed = periods.values().flat_map(IndexMap::values).filter(|&&(_, rows)| rows > 1).count();
    sheet.note_unused_columns(|column| {
        columns.contains(&Some(column)) || [Some(rate), units].contains(&Some(column)) || times.contains(column)
    });
    let tallies = [
        (missing.len(), "left out", "counter", "without a rate"),
        (remarks, "left out", "row", "of remarks or totals"),
        (summed, "added up the rows of", "link", "with several lines"),
    ];
    sheet.notes.extend(
        tallies
            .into_iter()
            .filter(|&(number, ..)| number > 0)
            .map(|(number, before, noun, after)| format!("{before} {} {after}", count(number, noun))),
    );
    let rates =
        |places: IndexMap<Place, (f64, u32)>| places.into_iter().map(|(place, (bps, _))| (place, bps)).collect();
    Ok(Counters {
        periods: periods.into_iter().map(|(period, places)| (period, rates(places))).collect(),
        notes: sheet.into_notes(),
    })
}

fn check_row(is_new: bool, bps: f64) -> Result<()> {
    ensure!(is_new, "this counter is given twice"; "keep one row; give each direction its `from` and `to`, and each time a `period`");
    ensure!(bps == 0.0 || crate::limits::RATE_BPS.contains(&bps), "a rate of {bps:e} bps is out of range"; "check the number and its unit");
    Ok(())
}
