//! `fit`, on traces of packets.

use linkwise::{FitOptions, Result, TrafficFit, fit_trace};

use crate::common::*;

/// 50 packets of 500 B, 2 ms apart: 2 Mbps. In `row`, T stands for the time and E for the same since 1970.
fn fitted(header: &str, row: &str, options: &FitOptions) -> Result<TrafficFit> {
    let line = |index| {
        let time = 0.002 * f64::from(index);
        row.replace('T', &format!("{time:.6}")).replace('E', &format!("{:.6}", 1.7e9 + time)) + "\n"
    };
    fit_trace(
        Folder::new().write("trace.csv", format!("{header}\n{}", (1..=50).map(line).collect::<String>())),
        options,
    )
}

#[test]
fn the_columns_of_times_and_sizes_are_told_from_their_like() {
    let cases = [
        ("tcp.window_size,time (s),frame.len", "65535,T,500", ["time (s)", "frame.len"]),
        ("time_delta,time_relative,hdr_len,length", "0.5,T,20,500", ["time_relative", "length"]),
        ("frame.time,frame.time_epoch,frame.time_relative,bytes", "Mar 3,E,T,500", ["frame.time_epoch", "bytes"]),
        ("gap (ms),size (bit)", "2,4000", ["gap (ms)", "size (bit)"]),
        ("", "  T   500", ["column 1", "column 2"]),
    ];
    for (header, row, columns) in cases {
        let fit = fitted(header, row, &FitOptions::default()).unwrap();
        assert_near(fit.rate.bps(), 2e6, 1e-5);
        assert_eq!([fit.time_column.as_str(), &fit.size_column], columns);
        assert!(fit.to_toml().contains(columns[0]));
    }
}

#[test]
fn two_columns_that_could_be_the_size_need_a_choice() {
    for (header, row, [time, size]) in
        [("time,ip.len,frame.len", "T,486,500", ["time", "frame.len"]), ("", "7,T,500", ["2", "3"])]
    {
        let mut options = FitOptions::default();
        assert!(fitted(header, row, &options).unwrap_err().help().unwrap().contains("--size-column"));
        (options.time_column, options.size_column) = (Some(time.into()), Some(size.into()));
        assert_near(fitted(header, row, &options).unwrap().rate.bps(), 2e6, 1e-9);
    }
}
