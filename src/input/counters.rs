//! Counters from a spreadsheet: the rate on a link, or all that enters or leaves the network at a router.

use foldhash::HashMap;
use indexmap::IndexMap;

use super::Source;
use super::sheet::columns::{FROM, TO, candidates, columns_headed, heads_rate_units, rate_candidates};
use super::sheet::rates::Rates;
use super::sheet::{PeriodColumns, Routers, Row, Sheet, unguarded};
use crate::Rate;
use crate::error::{Error, Result, ensure};
use crate::network::{Network, PortId, RouterId};
use crate::text::count;

const LINK: &[&str] = &["link", "link name", "name", "circuit", "circuit id"];
/// What monitoring systems write for a sample that they lack.
const MISSING: [&str; 10] = ["", "-", "–", "n/a", "#n/a", "na", "nan", "null", "none", "u"];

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
    (has(FROM) && has(TO) || has(LINK)) && !rate_candidates(row).is_empty()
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
    let rate = sheet.only(rate_candidates(header), "rates")?.unwrap_or_default();
    let units = sheet.only(columns_headed(header, heads_rate_units), "units")?;
    let times = PeriodColumns::find(&sheet, &Vec::from_iter(columns.into_iter().flatten()));
    let rates = Rates::new(&sheet, rate, &[], sheet.notation(rate..rate + 1), unit);
    let (mut periods, mut missing, mut remarks) = (IndexMap::<_, IndexMap<Place, (f64, u32)>>::new(), 0, 0);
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
        if MISSING.contains(&row.cell(rate).to_lowercase().as_str()) {
            missing += 1;
            continue;
        }
        let bps = rates.read(&sheet, &row, rate, units.map_or("", |column| row.cell(column)))?.bps();
        let lines = names.lines(&place);
        let (sum, rows) = periods.entry(times.of(&row)).or_default().entry(place).or_default();
        (*sum, *rows) = (*sum + bps, *rows + 1);
        check_row(*rows <= lines, bps).map_err(|error| source.blame_at(error, row.start..usize::MAX))?;
    }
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
        (missing, "left out", "counter", "without a rate"),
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
