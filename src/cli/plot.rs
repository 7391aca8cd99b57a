//! Line charts, stacked in one SVG file.

use std::error::Error;
use std::ops::Range;
use std::path::{Path, PathBuf};

use plotters::coord::Shift;
use plotters::prelude::*;

use super::Failure;

const WIDTH: u32 = 860;
const TITLE_HEIGHT: u32 = 36;
const LEGEND_ROW_HEIGHT: u32 = 22;
const LEFT_MARGIN: u32 = 76;
const FONT: &str = "sans-serif";

/// Okabe and Ito's palette, which colour-blind readers can tell apart, with grey for its yellow.
const COLOURS: [RGBColor; 9] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(86, 180, 233),
    RGBColor(230, 159, 0),
    RGBColor(204, 121, 167),
    RGBColor(140, 140, 140),
    RGBColor(0, 0, 0),
    RGBColor(0, 158, 115),
    RGBColor(110, 60, 160),
];

/// Panels above one another. Each has one line for each name of the legend, in the same order.
pub struct Figure {
    pub title: String,
    pub legend: Vec<String>,
    pub panel_height: u32,
    pub panels: Vec<Panel>,
}

#[derive(Default)]
pub struct Panel {
    /// Empty where the panel below shares the axis.
    pub x_label: String,
    pub y_label: String,
    /// Makes the y axis logarithmic, with lesser values drawn at this floor.
    pub log_floor: Option<f64>,
    pub lines: Vec<Vec<(f64, f64)>>,
}

/// Parses the argument of `--plot`.
pub fn svg_path(text: &str) -> Result<PathBuf, String> {
    let path = PathBuf::from(text);
    match path.extension() {
        Some(extension) if extension.eq_ignore_ascii_case("svg") => Ok(path),
        _ => Err("plots are SVG, so the name must end in .svg".into()),
    }
}

impl Figure {
    pub fn save(&self, path: &Path) -> Result<(), Failure> {
        let svg = self
            .render()
            .map_err(|cause| Failure::failed(format!("cannot draw the plot: {cause}")))?;
        std::fs::write(path, svg).map_err(|cause| {
            Failure::bad_input(format!("cannot write {}: {cause}", path.display()))
        })
    }

    fn render(&self) -> Result<String, Box<dyn Error>> {
        let places = self.legend_places();
        let header =
            TITLE_HEIGHT + LEGEND_ROW_HEIGHT * places.last().map_or(0, |&(_, row)| row + 1);
        let height_of = |panel: &Panel| self.panel_height + panel.x_axis_height();
        let height = header + self.panels.iter().map(height_of).sum::<u32>();
        let mut svg = String::new();
        {
            let page = SVGBackend::with_string(&mut svg, (WIDTH, height)).into_drawing_area();
            page.fill(&WHITE)?;
            page.draw(&Text::new(
                self.title.as_str(),
                (LEFT_MARGIN as i32, 12),
                (FONT, 20),
            ))?;
            for (index, (name, (x, row))) in self.legend.iter().zip(places).enumerate() {
                let (x, y) = (
                    x as i32,
                    (TITLE_HEIGHT + LEGEND_ROW_HEIGHT * row) as i32 + 10,
                );
                page.draw(&PathElement::new([(x, y), (x + 20, y)], stroke(index)))?;
                page.draw(&Text::new(name.as_str(), (x + 25, y - 6), (FONT, 16)))?;
            }
            let (_, mut rest) = page.split_vertically(header);
            for panel in &self.panels {
                let (area, below) = rest.split_vertically(height_of(panel));
                panel.draw(&area)?;
                rest = below;
            }
            page.present()?;
        }
        Ok(svg)
    }

    /// The left edge and the row of each name.
    fn legend_places(&self) -> Vec<(u32, u32)> {
        let (mut x, mut row) = (LEFT_MARGIN, 0);
        let place = |name: &String| {
            let width = 44 + 7 * name.chars().count() as u32;
            if x + width > WIDTH {
                (x, row) = (LEFT_MARGIN, row + 1);
            }
            x += width;
            (x - width, row)
        };
        self.legend.iter().map(place).collect()
    }
}

impl Panel {
    fn x_axis_height(&self) -> u32 {
        if self.x_label.is_empty() { 0 } else { 44 }
    }

    fn draw(&self, area: &DrawingArea<SVGBackend, Shift>) -> Result<(), Box<dyn Error>> {
        let height = |y: f64| self.log_floor.map_or(y, |floor| y.max(floor).log10());
        let points = || self.lines.iter().flatten();
        let x_range = span(points().map(|point| point.0), 0.0);
        let y_range = span(points().map(|point| height(point.1)), 0.06);
        let decades = (y_range.end - y_range.start) as usize + 1;
        let mut chart = ChartBuilder::on(area)
            .margin_left(8)
            .margin_top(10)
            .margin_right(24)
            .y_label_area_size(LEFT_MARGIN - 8)
            .x_label_area_size(self.x_axis_height())
            .build_cartesian_2d(x_range, y_range)?;
        chart
            .configure_mesh()
            .x_desc(&self.x_label)
            .y_desc(&self.y_label)
            .y_labels(self.log_floor.map_or(6, |_| decades + 1))
            .x_label_formatter(&|&x| short(x))
            .y_label_formatter(&|&y| short(self.log_floor.map_or(y, |_| 10_f64.powf(y))))
            .label_style((FONT, 15))
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .axis_style(BLACK.mix(0.4))
            .draw()?;
        // The first line matters most, so it goes on top.
        for (index, line) in self.lines.iter().enumerate().rev() {
            let points = line.iter().map(|&(x, y)| (x, height(y)));
            chart.draw_series(LineSeries::new(points, stroke(index)))?;
        }
        Ok(())
    }
}

fn stroke(index: usize) -> ShapeStyle {
    COLOURS[index % COLOURS.len()].stroke_width(2)
}

/// A range that holds the finite values with a share of padding, and is never empty.
fn span(values: impl Iterator<Item = f64>, padding: f64) -> Range<f64> {
    let (least, greatest) = values
        .filter(|value| value.is_finite())
        .fold(None, |seen: Option<(f64, f64)>, value| {
            Some(seen.map_or((value, value), |(low, high)| {
                (low.min(value), high.max(value))
            }))
        })
        .unwrap_or_default();
    let room = if greatest - least > 1e-9 * greatest.abs() {
        padding * (greatest - least)
    } else {
        1.0_f64.max(0.1 * greatest.abs())
    };
    least - room..greatest + room
}

/// A number to six significant digits, with no trailing zeros.
pub fn short(value: f64) -> String {
    let rounded = format!("{value:.5e}").parse().unwrap_or(value) + 0.0;
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{rounded}")
    } else {
        format!("{rounded:e}")
    }
}
