//! A sheet of links, as `links_csv` takes it.

use indexmap::IndexSet;

use super::raw::{Node, Raw};
use crate::input::{Source, links_csv};
use crate::{Rate, Result};

pub(super) fn read(source: &Source, unit: Option<Rate>) -> Result<Raw> {
    let (sheet, mut raw) = (links_csv::read(source, std::iter::empty(), unit)?, Raw::default());
    sheet.notes.into_iter().for_each(|note| raw.notes.say(note));
    let routers: IndexSet<&String> = sheet.links.iter().flat_map(|link| [&link.from, &link.to]).collect();
    raw.nodes = routers.into_iter().map(|name| Node { id: name.clone(), ..Node::default() }).collect();
    raw.links = sheet.links.into_iter().zip(sheet.row_starts).collect();
    Ok(raw)
}
