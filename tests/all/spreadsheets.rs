//! Flows from CSV, and files as people save them.

use linkwise::{Document, Result};

use crate::common::*;

const NETWORK: &str = "flows_csv = 'flows.csv'\nlinks = [{ from = 'Orléans', to = 'Lyon', capacity = '10 Gbps' }]\n";

fn rates(network: impl AsRef<[u8]>, csv: impl AsRef<[u8]>) -> Result<Vec<(String, f64)>> {
    let folder = Folder::new();
    folder.write("flows.csv", csv);
    let document = Document::load(folder.write("net.toml", network))?;
    Ok(eval(document.network()).flows().map(|flow| (flow.name.to_owned(), flow.rate.bps())).collect())
}

fn expected() -> Vec<(String, f64)> {
    vec![("Orléans->Lyon".into(), 1.5e6), ("Lyon->Orléans".into(), 2e9)]
}

#[test]
fn lists_and_matrices_read_alike_however_they_are_laid_out() {
    let sheets = [
        "from,to,rate\nOrléans,Lyon,1.5 Mbps\nLyon,Orléans,2Gbps",
        "FROM;TO;RATE (Mbps)\r\nOrléans;Lyon;1,5\r\n;;\r\nLyon;Orléans;2.000\r\n",
        "Busy hour, March\n\n Rate [kbps] \t Source \tDestination\tnote\n1500\t Orléans\tLyon \tx\n\n2e6\tLyon\tOrléans\n5\tLyon\tLyon\n",
        "sep=,\nsrc, dst, rate_mbps\n\"Orléans\", \"Lyon\", 1.5\nLyon,Orléans,\"2,000\"\n",
        "Mbps,Orléans,Lyon\nOrléans,,1.5\nLyon,2000,0\n",
        "Traffic (Gbit/s)\n;Lyon;Orléans\nOrléans;0,0015;-\nLyon;;2\n",
        ",Orléans,Lyon\rOrléans,0,1.5 Mbps\rLyon,2 Gbps,0\r",
        "Mbps,ORLÉANS,LYON,Grand Total\norléans,,1.5,1.5\nLyon,2000,,2000\nGrand Total,2000,1.5,2001.5",
        "Source,Target,Gbit/s\nOrléans,lyon,0.0015\nLyon,Orléans,2\nTotal,,2.0015",
        "from,to,rate,rate unit\nOrléans,Lyon,1.5,Mbps\nLyon,Orléans,2,Gbps",
        "from,to,rate\nOrléans,Lyon,0.0015\nLyon,Orléans,2\nAll rates in Gbps",
        ",Orléans,Lyon\nOrléans,,1.5\nLyon,2000,0\n# in Mbps",
        "from,to,rate,unit\nOrléans,Lyon,1.5,Mbps\nLyon,Orléans,2,Gbps",
        "from,to,rate (Mbps),count,note\nOrléans,Lyon,0.5,3,\"two\nlines\"\nLyon,Orléans,2000,,a 19\" rack",
    ];
    for sheet in sheets {
        assert_eq!(rates(NETWORK, sheet).unwrap(), expected(), "{sheet}");
    }
}

#[test]
fn every_encoding_reads_alike() {
    let encodings: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{feff}{text}").into(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.replace('\n', "\r\n").chars().map(|c| c as u8).collect(),
    ];
    for encode in encodings {
        assert_eq!(
            rates(encode(NETWORK), encode("from,to,rate (Mbps)\nOrléans,Lyon,1.5\nLyon,Orléans,2000\n")).unwrap(),
            expected()
        );
    }
}

#[test]
fn a_doubtful_sheet_is_refused_at_its_place() {
    let cases = [
        ("from;to;rate (Mbps)\nOrléans;Lyon;1,500\n", (2, 14), "ambiguous"),
        ("from,to,rate (Mbps)\nOrléans,Lyon,1,500\n", (2, 16), "4 cells"),
        ("from,to,rate\n\nOrléans,Lyon,15\n", (3, 14), "no unit"),
        ("from,to,rate (Mbps)\nOrléans,Lyon,NaN\n", (2, 14), "not a finite number"),
        ("from,to,rate (Mbps)\nOrléans,Lyon,-1\n", (2, 14), "negative"),
        ("from,to,rate (Mbps)\nOrléans,Lyon,1\nOrleans,Lyon,1\n", (3, 1), "unknown router `Orleans`"),
        ("from,to,rate (Mbps),note\nOrléans,Lyon,1,\"big\nLyon,Orléans,2,\n", (2, 16), "never closed"),
        ("from,to,rate (Mbps),note\nOrléans,Lyon,1,\"big\nLyon,Orléans,2,\"small\n", (2, 16), "never closed"),
        ("from,to,in (Mbps),out (Mbps)\nOrléans,Lyon,1,2\n", (1, 19), "second column of rates"),
        ("src,origin,to,Mbps\nOrléans,Lyon,Lyon,2\n", (1, 5), "second column of senders"),
        ("Orléans,Lyon,1 Mbps\nLyon,Orléans,2 Mbps\n", (1, 1), "starts with a router"),
        ("to \\ from,Lyon,Orléans\nLyon,,1 Mbps\n", (1, 1), "rows are the receivers"),
        ("dst,Lyon,Orléans\nLyon,,1 Mbps\n", (1, 1), "rows are the receivers"),
        ("Mbps,Lyon,Orléans\nLyon,,1\nAll others,2,3\n", (3, 1), "unknown router `All others`"),
        ("Mbps,Lyon,Orléans\n,,1\nOrléans,2,\n", (2, 1), "unknown router"),
        ("from,to,rate (Mbps),unit\nOrléans,Lyon,1,Gbps\n", (2, 14), "two units"),
        ("from,to,rate (Mbps)\nOrléans,Lyon,1\nRates in Gbps\n", (3, 1), "could mean"),
        ("one,two\n1,2\n", (1, 1), "neither a list"),
    ];
    for (sheet, position, message) in cases {
        let error = rates(NETWORK, sheet).unwrap_err();
        assert!(
            error.file().unwrap().ends_with("flows.csv")
                && error.position() == Some(position)
                && error.message().contains(message),
            "{error}"
        );
    }
}

#[test]
fn a_pivot_table_needs_no_column_for_a_sender() {
    assert_eq!(rates(NETWORK, "Mbps,Lyon\nOrléans,1.5").unwrap(), expected()[..1]);
}

#[test]
fn what_a_sheet_holds_besides_flows_is_named() {
    let folder = Folder::new();
    folder.write("flows.csv", "March\n,from,to,Mbps,owner\n0,Orléans,Lyon,1,\"a\n1,Lyon,Orléans,2,b\"\n# old\n");
    let document = Document::load(folder.write("net.toml", NETWORK)).unwrap();
    for words in ["`March`", "columns number 1, `owner`", "several lines as one", "1 row of remarks"] {
        assert_warns(document.notes(), words);
    }
}
