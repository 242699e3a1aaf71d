//! Cycle time against stations, as SVG. Both axes are logarithmic.

const COLOURS: [&str; 3] = ["#b35806", "#1b7837", "#2166ac"];
const LEFT: f64 = 80.0;
const RIGHT: f64 = 570.0;
const TOP: f64 = 60.0;
const BOTTOM: f64 = 360.0;

/// Cycle times are in microseconds.
pub struct Point {
    pub baud: u32,
    pub stations: usize,
    pub simulated: f64,
    pub predicted: f64,
}

/// From 2 to 256 stations.
fn x(stations: usize) -> f64 {
    LEFT + (RIGHT - LEFT) * ((stations as f64).log2() - 1.0) / 7.0
}

/// From 1 ms to 10 s.
fn y(micros: f64) -> f64 {
    BOTTOM - (BOTTOM - TOP) * (micros.log10() - 3.0) / 4.0
}

fn text((x, y): (f64, f64), anchor: &str, colour: &str, words: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}" fill="{colour}">{words}</text>"#)
}

fn line(points: impl IntoIterator<Item = (f64, f64)>, colour: &str, width: f64) -> String {
    let points: Vec<_> = points.into_iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    format!(
        r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="{width}"/>"#,
        points.join(" ")
    )
}

pub fn draw(points: &[Point]) -> String {
    let middle = (LEFT + RIGHT) / 2.0;
    let mut parts = vec![
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="680" height="415" font-family="sans-serif" font-size="13">"#
            .to_owned(),
        r#"<rect width="680" height="415" fill="white"/>"#.to_owned(),
        text((middle, 22.0), "middle", "black", "Cycle time of the high-speed link, 32 words a station, 8N1"),
        text((middle, 42.0), "middle", "#555", "dots: simulated in virtual time; lines: plclink check"),
        text((middle, BOTTOM + 42.0), "middle", "black", "stations"),
    ];
    for (power, label) in (3..).zip(["1 ms", "10 ms", "100 ms", "1 s", "10 s"]) {
        let level = y(10f64.powi(power));
        parts.push(line([(LEFT, level), (RIGHT, level)], "#ddd", 1.0));
        parts.push(text((LEFT - 10.0, level + 4.0), "end", "black", label));
    }
    for stations in [2, 4, 8, 16, 32, 64, 128, 254] {
        parts.push(line([(x(stations), TOP), (x(stations), BOTTOM)], "#ddd", 1.0));
        parts.push(text((x(stations), BOTTOM + 20.0), "middle", "black", &stations.to_string()));
    }
    for (series, colour) in points.chunk_by(|one, next| one.baud == next.baud).zip(COLOURS) {
        parts.push(line(series.iter().map(|point| (x(point.stations), y(point.predicted))), colour, 1.5));
        for point in series {
            let (x, y) = (x(point.stations), y(point.simulated));
            parts.push(format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="4" fill="{colour}"/>"#));
        }
        let last = &series[series.len() - 1];
        parts.push(text(
            (RIGHT + 10.0, y(last.simulated) + 4.0),
            "start",
            colour,
            &format!("{} bit/s", last.baud),
        ));
    }
    parts.join("\n") + "\n</svg>\n"
}
