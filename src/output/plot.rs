//! Line and scatter charts as SVG.

use std::error::Error;

use plotters::coord::Shift;
use plotters::prelude::*;

use crate::text::{percent, printable, shorten, significant};
use crate::{Rate, Time};

/// A result that can be drawn.
pub trait Plot {
    /// A self-contained SVG picture.
    fn to_svg(&self) -> String;
}

/// Okabe and Ito's colours, which people with colour blindness can tell apart.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
const WIDTH: u32 = 820;
/// About that of a legend's.
const LETTER_WIDTH: u32 = 7;
const PANEL_HEIGHT: u32 = 320;

#[derive(Clone, Copy)]
pub(super) enum Unit {
    Number,
    Fraction,
    Seconds,
    BitsPerSecond,
}

#[derive(Clone)]
pub(super) struct Axis {
    pub title: String,
    pub unit: Unit,
    pub is_logarithmic: bool,
}

pub(super) struct Series {
    pub name: String,
    /// A point that the axes cannot show breaks the line.
    pub points: Vec<(f64, f64)>,
}

pub(super) struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub is_scatter: bool,
}

impl Axis {
    pub fn linear(title: impl Into<String>, unit: Unit) -> Self {
        Self { title: title.into(), unit, is_logarithmic: false }
    }

    pub fn logarithmic(title: impl Into<String>, unit: Unit) -> Self {
        Self { is_logarithmic: true, ..Self::linear(title, unit) }
    }

    fn place(&self, value: f64) -> f64 {
        if self.is_logarithmic { value.log10() } else { value }
    }

    fn label(&self, place: f64) -> String {
        let (value, digits) = if self.is_logarithmic { (10_f64.powf(place), 2) } else { (place, 4) };
        match self.unit {
            Unit::Number => significant(value, digits),
            Unit::Fraction => percent(crate::text::rounded(value, digits)),
            Unit::Seconds => format!("{:.digits$}", Time::from_seconds(value)),
            Unit::BitsPerSecond => format!("{:.digits$}", Rate::from_bps(value)),
        }
    }

    /// The range that holds the places, and the most labels to put on it.
    fn span(&self, places: impl Iterator<Item = f64>, from_zero: bool) -> (std::ops::Range<f64>, usize) {
        let (low, high) =
            places.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), place| (low.min(place), high.max(place)));
        let (low, high) = if low > high {
            (0.0, 1.0)
        } else if from_zero && !self.is_logarithmic {
            (low.min(0.0), high.max(0.0) * 1.05)
        } else {
            (low, high)
        };
        if self.is_logarithmic && high - low > 1.5 {
            return (low.floor()..high.ceil(), ((high.ceil() - low.floor()) as usize + 1).min(10));
        }
        let margin = if high - low > 1e-9 * high.abs() {
            0.03 * (high - low) * f64::from(self.is_logarithmic)
        } else {
            0.01 * high.abs() + 0.01 * f64::from(high == 0.0)
        };
        (low - margin * f64::from(low != 0.0)..high + margin, 8)
    }
}

impl Panel {
    pub fn lines(title: impl Into<String>, x: Axis, y: Axis, series: impl IntoIterator<Item = Series>) -> Self {
        Self { title: title.into(), x, y, series: series.into_iter().collect(), is_scatter: false }
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Result<(), Box<dyn Error>> {
        let is_shown = |&(x, y): &(f64, f64)| x.is_finite() && y.is_finite();
        let placed = |series: &Series| {
            series.points.iter().map(|&(x, y)| (self.x.place(x), self.y.place(y))).collect::<Vec<_>>()
        };
        let placed: Vec<_> = self.series.iter().take(COLOURS.len()).map(placed).collect();
        let all = || placed.iter().flatten().copied();
        let (x_range, x_labels) = self.x.span(all().map(|(x, _)| x).filter(|x| x.is_finite()), false);
        let (y_range, y_labels) = self.y.span(all().filter(is_shown).map(|(_, y)| y), true);
        let cut = if self.series.len() > placed.len() {
            format!(" (the first {} of {})", placed.len(), self.series.len())
        } else {
            String::new()
        };
        let longest = self.series.iter().map(|series| series.name.chars().count() as u32).max().unwrap_or_default();
        let legend_width = if self.series.len() > 1 { (40 + LETTER_WIDTH * longest).clamp(150, WIDTH / 2) } else { 20 };
        let (area, legend) = area.split_horizontally(WIDTH - legend_width);
        let mut builder = ChartBuilder::on(&area);
        builder
            .caption(printable(&self.title) + cut.as_str(), ("sans-serif", 20))
            .margin(14)
            .x_label_area_size(44)
            .y_label_area_size(80);
        let mut chart = builder.build_cartesian_2d(x_range, y_range)?;
        chart
            .configure_mesh()
            .x_labels(x_labels)
            .y_labels(y_labels)
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225))
            .label_style(("sans-serif", 15))
            .x_label_formatter(&|&place| self.x.label(place))
            .y_label_formatter(&|&place| self.y.label(place))
            .x_desc(printable(&self.x.title))
            .y_desc(printable(&self.y.title))
            .draw()?;
        for (row, ((series, points), colour)) in (0..).zip(self.series.iter().zip(&placed).zip(COLOURS)) {
            for run in points.split(|point| !is_shown(point)) {
                match self.is_scatter || run.len() == 1 {
                    true => {
                        chart.draw_series(run.iter().map(|&point| Circle::new(point, 3, colour.mix(0.7).filled())))?
                    }
                    false => chart.draw_series(LineSeries::new(run.iter().copied(), colour.stroke_width(2)))?,
                };
            }
            if self.series.len() > 1 {
                legend.draw(&Rectangle::new([(6, 54 + 22 * row), (20, 60 + 22 * row)], colour.filled()))?;
                legend.draw(&Text::new(
                    printable(&shorten(&series.name)).into_owned(),
                    (26, 51 + 22 * row),
                    ("sans-serif", 15),
                ))?;
            }
        }
        Ok(())
    }
}

/// The panels, one under another.
pub(super) fn render(panels: &[Panel]) -> String {
    let mut svg = String::new();
    let draw = |svg| -> Result<(), Box<dyn Error>> {
        let rows = panels.len().max(1);
        let root = SVGBackend::with_string(svg, (WIDTH, PANEL_HEIGHT * rows as u32)).into_drawing_area();
        root.fill(&WHITE)?;
        panels.iter().zip(root.split_evenly((rows, 1))).try_for_each(|(panel, area)| panel.draw(&area))?;
        Ok(root.present()?)
    };
    draw(&mut svg).expect("drawing into a string does no input or output");
    svg
}
