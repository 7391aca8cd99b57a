//! Events, traces, metrics and the API's description.

use std::io::{BufRead, BufReader, Lines, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::axes::GANTRY;
use crate::harness::*;

/// The names and data of server-sent events.
pub struct Events(Lines<BufReader<TcpStream>>);

impl Events {
    pub fn open(daemon: &Daemon) -> Self {
        let mut stream = TcpStream::connect(&daemon.address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
            .write_all(b"GET /v1/events HTTP/1.0\r\n\r\n")
            .unwrap();
        let mut events = Self(BufReader::new(stream).lines());
        assert_eq!(events.next().unwrap().0, "status");
        events
    }
}

impl Iterator for Events {
    type Item = (String, Value);

    fn next(&mut self) -> Option<Self::Item> {
        let mut lines = self.0.by_ref().map_while(Result::ok);
        let name = lines.find_map(|line| Some(line.strip_prefix("event: ")?.to_owned()))?;
        Some((
            name,
            serde_json::from_str(lines.next()?.strip_prefix("data: ")?).unwrap(),
        ))
    }
}

#[test]
fn events_tell_the_story_in_order() {
    let daemon = Daemon::start("");
    let events = Events::open(&daemon);
    daemon.act("enable");
    daemon.move_to(0.01);
    daemon.put("/v1/resonance", json!({ "frequency_hz": 25 }));
    daemon.inject("drive_fault", 1);
    daemon.advance(10);
    let tell = |(name, data): (String, Value)| {
        format!("{name} {}", data["state"].as_str().unwrap_or_default())
    };
    let story: Vec<_> = events.take(9).map(tell).collect();
    assert_eq!(
        story.join(", "),
        "state standstill, move queued, move moving, state moving, move done, state standstill, \
         resonance , fault , state error_stop"
    );
}

#[test]
fn event_streams_are_limited() {
    let daemon = Daemon::start("");
    let _open: Vec<_> = (0..16).map(|_| Events::open(&daemon)).collect();
    assert!(
        daemon
            .refused("GET", "/v1/events", "")
            .starts_with("overloaded")
    );
}

#[test]
fn the_trace_shows_what_the_drive_saw() {
    let daemon = Daemon::enabled("");
    let from_s = daemon.plant("t_s");
    let record = daemon.move_to(0.1);
    daemon.advance(10);
    let path = format!(
        "/v1/trace?from_s={}&to_s={}",
        record["started_s"], record["ended_s"]
    );
    let (_, csv) = daemon.request("GET", &path, "");
    assert!(csv.starts_with("t_s,target_m,position_m,lag_m,base,"));
    let column = |index| {
        csv.lines()
            .skip(1)
            .map(move |line| line.split(',').nth(index).unwrap().parse::<f64>().unwrap())
    };
    assert!(column(0).count() as f64 > number(&record["cycles"]));
    let truth = daemon.trace_from(from_s);
    for (target_m, (position_m, base_m)) in column(1)
        .zip(column(2).zip(column(4)))
        .filter(|row| (0.01..0.09).contains(&row.0))
    {
        let row = truth
            .iter()
            .find(|row| (row.target_m - target_m).abs() < 1e-12)
            .unwrap();
        assert!(
            (row.position_m - position_m).abs() < COUNT_M && (row.base_m - base_m).abs() < 0.3e-6,
            "{row:?}"
        );
    }
}

#[test]
fn metrics_count_and_hold_no_text_of_a_client() {
    let daemon = Daemon::enabled("");
    daemon.run(json!({ "id": "\"} 1", "distance_m": 0.01 }));
    daemon.inject("drop_frames", 2);
    daemon.advance(10);
    let (_, metrics) = daemon.request("GET", "/metrics", "");
    for line in [
        "stillpoint_moves_total{state=\"done\"} 1",
        "stillpoint_lost_frames_total 2",
        "stillpoint_state{state=\"standstill\"} 1.0",
        "stillpoint_position_meters 0.01",
        "# EOF",
    ] {
        assert!(
            metrics.lines().any(|found| found == line),
            "{line} is not in {metrics}"
        );
    }
    assert!(!metrics.contains("{\"}"));
}

#[test]
fn metrics_name_each_axis_and_give_the_bus_once() {
    let daemon = Daemon::start_on(GANTRY, "");
    daemon.act("axes/y/enable");
    let (_, metrics) = daemon.request("GET", "/metrics", "");
    for line in [
        "stillpoint_state{axis=\"x\",state=\"standstill\"} 0.0",
        "stillpoint_state{axis=\"y\",state=\"standstill\"} 1.0",
        "stillpoint_faults_total{axis=\"z\"} 0",
        "stillpoint_bus_online 1.0",
    ] {
        assert!(
            metrics.lines().any(|found| found == line),
            "{line} is not in {metrics}"
        );
    }
}

#[test]
fn refused_commands_are_logged_at_a_bounded_rate() {
    let mut daemon = Daemon::start("");
    daemon.headers.push(("Stillpoint-Client", "cell".into()));
    let began = std::time::Instant::now();
    for _ in 0..200 {
        daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.1 }), "not_enabled");
    }
    let windows = 1 + began.elapsed().as_secs() as usize / 10;
    let line = daemon.wait_for_log("refused a command");
    assert!(
        ["http:cell", "POST /v1/moves", "not_enabled"]
            .iter()
            .all(|part| line.contains(part)),
        "{line}"
    );
    // The log keeps its order, so all the refusals stand before this line.
    daemon.put("/v1/override", json!({ "factor": 0 }));
    daemon.wait_for_log("override");
    let lines = daemon.log().matches("refused a command").count();
    assert!((20..=20 * windows).contains(&lines), "{lines}");
}

#[test]
fn the_description_covers_the_routes_and_its_references_resolve() {
    let daemon = Daemon::start("");
    let description = daemon.get("/openapi.json");
    let manual = include_str!("../../docs/http.md");
    let paths = description["paths"].as_object().unwrap();
    assert!(paths["/v1/resonance"]["get"].is_object() && paths["/v1/resonance"]["put"].is_object());
    for path in paths.keys() {
        // The manual says once that each route also stands under an axis.
        let route = path.replace("/axes/{axis}", "");
        assert!(manual.contains(&route), "the manual lacks {path}");
        let item = &paths[path];
        for command in ["post", "put", "delete"]
            .iter()
            .filter_map(|verb| item.get(verb))
        {
            let is_client = |it: &Value| it["name"] == "Stillpoint-Client" && it["in"] == "header";
            assert!(
                command["parameters"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .any(is_client),
                "{path}"
            );
        }
    }
    assert!(manual.contains("also stands under `/v1/axes/{axis}`"));
    let text = description.to_string();
    let references: Vec<_> = text
        .split("\"$ref\":\"#")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap())
        .collect();
    assert!(references.len() > paths.len());
    for reference in references {
        assert!(description.pointer(reference).is_some(), "{reference}");
    }
    for code in description["components"]["schemas"]["Code"]["enum"]
        .as_array()
        .unwrap()
    {
        assert!(
            manual.contains(&format!("`{}`", code.as_str().unwrap())),
            "the manual lacks {code}"
        );
    }
}
