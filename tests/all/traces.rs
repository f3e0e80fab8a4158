//! `fit`, on traces of packets.

use linkwise::spec::Arrivals;
use linkwise::{FitOptions, Result, TrafficFit, fit_trace};
use rand::RngExt;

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
        ("gapMs,sizeBits", "2,4000", ["gapMs", "sizeBits"]),
        ("Gaps in ms\ngap,size", "2,500", ["gap", "size"]),
        ("gap,gap unit,size,size unit", "2,ms,4000,bit", ["gap", "size"]),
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

#[test]
fn a_doubtful_trace_is_refused() {
    let cases = [
        ("Times in ms\ntime (s),size", "T,500", "second unit"),
        ("time (s),size,unit", "T,500,ms", "two units"),
        ("time,size\n#N/A,500", "T,500", "#N/A"),
        ("time,size", "12:00:T,500", "time of day"),
    ];
    for (header, row, words) in cases {
        let error = fitted(header, row, &FitOptions::default()).unwrap_err();
        assert!(error.message().contains(words) && error.position().is_some(), "{error}");
    }
}

/// Fits packets of 1000 B at these times. Gives the law, and the delay by `eval` over that of a replay, at 70% load.
fn fit_and_replay(mut times: Vec<f64>) -> (Arrivals, f64) {
    times.sort_by(f64::total_cmp);
    let rows: String = times.iter().map(|time| format!("{time:.7},1000\n")).collect();
    let fit = fit_trace(Folder::new().write("trace.csv", format!("time (s),size (B)\n{rows}")), &FitOptions::default())
        .unwrap();
    let (capacity, mut departure, mut sum) = (fit.rate.bps() / 0.7, 0.0_f64, 0.0);
    for &time in &times {
        departure = departure.max(time) + 8000.0 / capacity;
        sum += departure - time;
    }
    let link = format!("links = [{{ from = 'a', to = 'b', capacity = '{capacity} bps' }}]");
    let result = eval(&network(&format!("{link}\n[[flows]]\nfrom = 'a'\nto = 'b'\n{}", fit.to_toml())));
    (fit.arrivals, delays(&result)[0] * times.len() as f64 / sum)
}

/// For 200 s. `period` turns a uniform draw into the length of an on or off period.
fn on_off(rng: &mut Rng, peak: f64, period: impl Fn(f64, bool) -> f64) -> Vec<f64> {
    let (mut times, mut start) = (Vec::new(), 0.0);
    while start < 200.0 {
        let (end, mut time) = ((start + period(rng.random(), true)).min(200.0), start);
        times.extend(std::iter::from_fn(|| {
            time -= (1.0 - rng.random::<f64>()).ln() / peak;
            (time < end).then_some(time)
        }));
        start = end + period(rng.random(), false);
    }
    times
}

#[test]
fn a_fitted_law_gives_the_delay_of_a_replay() {
    let mut rng = rng(1);
    let (law, ratio) =
        fit_and_replay(on_off(&mut rng, 2000.0, |draw, is_on| -draw.ln() * if is_on { 0.02 } else { 0.06 }));
    let Arrivals::OnOff { on, off } = law else { panic!("{law:?}") };
    assert_all_near(&[on.seconds(), off.seconds(), ratio], &[0.02, 0.06, 1.0], 0.25);

    // 25 frames a second, of which every twelfth is large.
    let frame = |frame: u32| {
        let packets = rng.random_range(8..16) * if frame.is_multiple_of(12) { 5 } else { 1 };
        (0..packets).map(move |packet| f64::from(frame) * 0.04 + f64::from(packet) * 1e-5)
    };
    assert_near(fit_and_replay((0..4000).flat_map(frame).collect()).1, 1.0, 0.1);

    // Pareto periods of index 1.4 give a Hurst parameter of 0.8.
    for sources in [2, 30] {
        let source = |_| on_off(&mut rng, 1500.0 / f64::from(sources), |draw, _| 0.02 * draw.powf(-1.0 / 1.4));
        let (law, ratio) = fit_and_replay((0..sources).flat_map(source).collect());
        assert!(matches!(law, Arrivals::ScaledHurst { hurst: 0.7..0.95, .. }), "{law:?}");
        assert_near(ratio, 1.0, 0.1);
    }
}
