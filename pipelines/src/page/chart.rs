//! Line charts, as SVG.

use std::fmt::Write;

use super::html::escape;

const LEFT: f64 = 58.0;
const RIGHT: f64 = 14.0;
const TOP: f64 = 10.0;
const BOTTOM: f64 = 26.0;

/// A chart, drawn one shape at a time. Shapes are clipped to its edges.
pub(crate) struct Chart {
    size: (f64, f64),
    x: (f64, f64),
    y: (f64, f64),
    axes: String,
    shapes: String,
}

impl Chart {
    /// A chart of `size` pixels that spans `x`, and all of the `values` with a margin.
    pub(crate) fn new(size: (f64, f64), x: (f64, f64), values: impl Iterator<Item = f64>) -> Chart {
        // Clamping keeps the span finite.
        let values = values.map(|value| value.clamp(-1e300, 1e300));
        let (low, high) = values
            .fold(None, |span: Option<(f64, f64)>, value| {
                span.map_or(Some((value, value)), |(low, high)| {
                    Some((low.min(value), high.max(value)))
                })
            })
            .unwrap_or((0.0, 1.0));
        let margin = if high > low { 0.06 * (high - low) } else { 0.1 * low.abs().max(1.0) };
        let x = if x.1 > x.0 { x } else { (x.0 - 1.0, x.0 + 1.0) };
        let mut chart = Chart {
            size,
            x,
            y: (low - margin, high + margin),
            axes: String::new(),
            shapes: String::new(),
        };
        for (value, label) in round_ticks(chart.y) {
            let (y, right) = (chart.place((0.0, value)).1 + TOP, size.0 - RIGHT);
            let (label_x, label_y) = (LEFT - 8.0, y + 4.0);
            write!(chart.axes, r#"<path class="grid" d="M{LEFT} {y:.1}H{right}"/><text x="{label_x}" y="{label_y:.1}" text-anchor="end">{label}</text>"#).ok();
        }
        chart
    }

    /// Where a point falls within the axes.
    fn place(&self, (x, y): (f64, f64)) -> (f64, f64) {
        let share =
            |value: f64, (low, high): (f64, f64)| ((value - low) / (high - low)).clamp(-9.0, 9.0);
        (
            share(x, self.x) * (self.size.0 - LEFT - RIGHT),
            (1.0 - share(y, self.y)) * (self.size.1 - TOP - BOTTOM),
        )
    }

    /// Labels a place on the horizontal axis.
    pub(crate) fn label(&mut self, x: f64, text: &str) {
        let anchor = if x <= self.x.0 {
            "start"
        } else if x >= self.x.1 {
            "end"
        } else {
            "middle"
        };
        let (x, y) = (self.place((x, 0.0)).0 + LEFT, self.size.1 - 7.0);
        write!(
            self.axes,
            r#"<text x="{x:.1}" y="{y}" text-anchor="{anchor}">{}</text>"#,
            escape(text)
        )
        .ok();
    }

    /// Labels the horizontal axis at round whole numbers.
    pub(crate) fn label_counts(&mut self) {
        for (x, label) in round_ticks(self.x).into_iter().filter(|(x, _)| x.fract() == 0.0) {
            self.label(x, label.trim_end_matches(".0"));
        }
    }

    /// Draws a line through `points`, or fills it if the style of `class` says so.
    pub(crate) fn line(&mut self, class: &str, points: impl Iterator<Item = (f64, f64)>) {
        let points = points.map(|point| self.place(point)).map(|(x, y)| format!("{x:.1},{y:.1} "));
        let points = String::from_iter(points);
        write!(self.shapes, r#"<polyline class="{class}" points="{points}"/>"#).ok();
    }

    /// Marks a point, which shows `note` under the pointer.
    pub(crate) fn dot(&mut self, class: &str, point: (f64, f64), note: &str) {
        let (x, y) = self.place(point);
        write!(
            self.shapes,
            r#"<circle class="{class}" cx="{x:.1}" cy="{y:.1}" r="3.5"><title>{}</title></circle>"#,
            escape(note)
        )
        .ok();
    }

    /// The chart, with a `description` for those who cannot see it.
    pub(crate) fn finish(self, description: &str) -> String {
        let Chart { size: (width, height), axes, shapes, .. } = self;
        // The inner frame has some slack, so that a dot on its edge stays whole.
        let (x, wide, tall) = (LEFT - 5.0, width - LEFT - RIGHT + 10.0, height - TOP - BOTTOM);
        format!(
            r#"<svg viewBox="0 0 {width} {height}" role="img" aria-label="{}">{axes}<svg x="{x}" y="{TOP}" width="{wide}" height="{tall}" viewBox="-5 0 {wide} {tall}">{shapes}</svg></svg>"#,
            escape(description)
        )
    }
}

/// A few multiples of 1, 2 or 5 times a power of ten within a span, each with its label.
fn round_ticks((low, high): (f64, f64)) -> Vec<(f64, String)> {
    let rough = (high - low) / 6.0;
    let power = 10_f64.powf(rough.log10().floor());
    let step =
        [1.0, 2.0, 5.0].into_iter().find(|times| times * power >= rough).unwrap_or(10.0) * power;
    let ticks = (0..8)
        .map(|index| ((low / step).ceil() + f64::from(index)) * step)
        .filter(|tick| *tick <= high);
    let plain = step >= 1e-4 && low.abs().max(high.abs()) < 1e7;
    let decimals = (-step.log10().floor()).max(0.0) as usize;
    ticks
        .map(|tick| {
            (tick, if plain { format!("{:.decimals$}", tick + 0.0) } else { significant(tick) })
        })
        .collect()
}

/// A number to about four significant digits.
pub(crate) fn significant(number: f64) -> String {
    match number.abs() {
        0.0 => "0".to_owned(),
        size @ 1e-3..1e7 => format!(
            "{number:.*}",
            (3.0 - size.log10().floor()).clamp(0.0, 6.0) as usize - usize::from(size < 1.0)
        ),
        _ => format!("{number:.2e}"),
    }
}
