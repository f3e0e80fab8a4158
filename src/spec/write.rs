//! Writes a description as tidy TOML: one table for each item, with everything inside it inline.

use serde::Serialize;
use toml_edit::{Key, Value};

use super::NetworkSpec;

impl NetworkSpec {
    /// The network file that reads back as this description.
    pub fn to_toml(&self) -> String {
        #[derive(Serialize)]
        struct Top<'a> {
            version: Option<u32>,
            name: &'a Option<String>,
            links_csv: &'a Option<String>,
            flows_csv: Option<super::Files>,
            ecmp: Option<super::Ecmp>,
            growth: Option<super::Growth>,
        }
        let Self { version, ref name, ref links_csv, ecmp, growth, .. } = *self;
        let mut text = body(&Top { version, name, links_csv, flows_csv: self.flow_files(), ecmp, growth });
        if self.defaults != Default::default() {
            text += &table_text("[defaults]", &self.defaults);
        }
        text.extend(self.classes.iter().map(|class| table_text("[[classes]]", class)));
        text.extend(self.qos.iter().map(|(name, qos)| table_text(&format!("[qos.{}]", Key::new(name)), qos)));
        text.extend(self.routers.iter().map(|router| table_text("[[routers]]", router)));
        text.extend(self.links.iter().map(|link| table_text("[[links]]", link)));
        text.extend(self.flows.iter().map(|flow| table_text("[[flows]]", flow)));
        text.extend(self.scenarios.iter().map(|scenario| table_text("[[scenarios]]", scenario)));
        text.trim_start().to_owned()
    }
}

/// A table with its header and a blank line before it.
fn table_text(header: &str, item: &impl Serialize) -> String {
    format!("\n{header}\n{}", body(item))
}

fn body(item: &impl Serialize) -> String {
    let value = inline_value(item);
    // An empty `srlg` overrides the default, and empty `periods` silence a flow.
    let is_unset = |key: &str, value: &Value| match value {
        Value::Array(items) => items.is_empty() && key != "srlg",
        Value::InlineTable(entries) => entries.is_empty() && key != "periods",
        _ => false,
    };
    let entries = value.as_inline_table().into_iter().flatten();
    entries.filter(|(key, value)| !is_unset(key, value)).map(|(key, value)| format!("{key} = {value}\n")).collect()
}

pub(crate) fn inline_value(item: &impl Serialize) -> Value {
    item.serialize(toml_edit::ser::ValueSerializer::new()).expect("descriptions hold only what TOML can")
}
