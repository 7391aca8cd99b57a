//! Runs `stillpoint serve` on a free port, by default on the virtual clock and without learning.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_stillpoint");
pub const PICK_AND_PLACE: &str = include_str!("../../config/pick-and-place.toml");
pub const LABORATORY: &str = include_str!("../../config/laboratory.toml");
pub const CYCLE_S: f64 = 400e-6;
pub const COUNT_M: f64 = 1e-8;
/// Only a hang takes this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

const FOR_TESTS: &str = "sim.speed = 0\nestimator.enabled = false\nhttp.listen = '127.0.0.1:0'";

pub struct Daemon {
    pub address: String,
    pub directory: TempDir,
    /// Sent with every request.
    pub headers: Vec<(&'static str, String)>,
    process: Child,
    agent: ureq::Agent,
}

/// One cycle, as the virtual drive saw it.
#[derive(Clone, Copy, Debug)]
pub struct Row {
    pub t_s: f64,
    pub target_m: f64,
    pub position_m: f64,
    pub base_m: f64,
}

/// `machine` with the keys of `changes` put in.
pub fn config(machine: &str, changes: &str) -> String {
    fn merge(into: &mut toml::Table, changes: toml::Table) {
        for (key, value) in changes {
            match (into.get_mut(&key), value) {
                (Some(toml::Value::Table(table)), toml::Value::Table(more)) => merge(table, more),
                (_, value) => drop(into.insert(key, value)),
            }
        }
    }
    let mut table: toml::Table = machine.parse().unwrap();
    merge(&mut table, FOR_TESTS.parse().unwrap());
    if let Some(names) = table.get("axes").and_then(toml::Value::as_table) {
        let quiet = |name| format!("axes.{name}.estimator.enabled = false\n");
        let for_each_axis: String = names.keys().map(quiet).collect();
        table.remove("estimator");
        merge(&mut table, for_each_axis.parse().unwrap());
    }
    merge(&mut table, changes.parse().unwrap());
    table.to_string()
}

pub fn number(value: &Value) -> f64 {
    value
        .as_f64()
        .unwrap_or_else(|| panic!("{value} is no number"))
}

/// Polls until `probe` finds something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

impl Daemon {
    /// The pick-and-place machine, online and disabled.
    pub fn start(changes: &str) -> Self {
        Self::start_on(PICK_AND_PLACE, changes)
    }

    pub fn enabled(changes: &str) -> Self {
        let daemon = Self::start(changes);
        daemon.act("enable");
        daemon
    }

    pub fn start_on(machine: &str, changes: &str) -> Self {
        Self::start_with(&config(machine, changes), |_| ())
    }

    /// Runs in a directory of its own, which holds `config.toml` and `log`.
    pub fn start_with(config: &str, prepare: impl FnOnce(&mut Command)) -> Self {
        let directory = tempfile::tempdir().unwrap();
        fs::write(directory.path().join("config.toml"), config).unwrap();
        let mut command = Command::new(PROGRAM);
        command
            .args(["serve", "--config", "config.toml"])
            .current_dir(&directory)
            .env_clear()
            .stderr(File::create(directory.path().join("log")).unwrap());
        prepare(&mut command);
        let agent = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .timeout_global(Some(PATIENCE));
        let mut daemon = Self {
            address: String::new(),
            directory,
            headers: Vec::new(),
            process: command.spawn().unwrap(),
            agent: agent.build().into(),
        };
        daemon.address = daemon.listening_on("http");
        daemon.wait_for_log("the bus is up");
        daemon
    }

    pub fn listening_on(&mut self, interface: &str) -> String {
        let line = eventually("the daemon to listen", || {
            assert!(
                self.process.try_wait().unwrap().is_none(),
                "the daemon has ended"
            );
            self.log_line("listening")
        });
        let is_part = |c: char| c.is_ascii_digit() || ".:".contains(c);
        let after = line
            .split_once(interface)
            .unwrap()
            .1
            .trim_start_matches(|c: char| !c.is_ascii_digit());
        after.chars().take_while(|&c| is_part(c)).collect()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }

    fn log_line(&self, text: &str) -> Option<String> {
        let log = self.log();
        log.split_inclusive('\n')
            .find(|line| line.contains(text) && line.ends_with('\n'))
            .map(Into::into)
    }

    /// The first line of the log that holds `text`.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        eventually(text, || self.log_line(text))
    }

    pub fn process_id(&self) -> u32 {
        self.process.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub fn wait_for_exit(&mut self) -> ExitStatus {
        eventually("the daemon to end", || self.process.try_wait().unwrap())
    }

    /// The status and the body of the answer.
    pub fn request(&self, method: &str, path: &str, body: &str) -> (u16, String) {
        let mut request = ureq::http::Request::builder()
            .method(method)
            .uri(format!("http://{}{path}", self.address));
        for (name, value) in &self.headers {
            request = request.header(*name, value);
        }
        let mut response = self.agent.run(request.body(body).unwrap()).unwrap();
        let text = response
            .body_mut()
            .with_config()
            .limit(u64::MAX)
            .read_to_string()
            .unwrap();
        (response.status().as_u16(), text)
    }

    #[track_caller]
    fn accepted(&self, method: &str, path: &str, body: &str) -> Value {
        let (status, text) = self.request(method, path, body);
        assert_eq!(status, 200, "{method} {path} {body}: {text}");
        serde_json::from_str(&text).unwrap()
    }

    /// The error of a request that must be refused, as `code: message`.
    #[track_caller]
    /// Sends one request with a further header, and gives the answer's body.
    pub fn request_with(&self, header: &str, route: &str, body: Value) -> Value {
        use std::io::{Read, Write};
        let (mut stream, body) = (
            std::net::TcpStream::connect(&self.address).unwrap(),
            body.to_string(),
        );
        let length = body.len();
        write!(
            stream,
            "{route} HTTP/1.0\r\n{header}\r\nContent-Length: {length}\r\n\r\n{body}"
        )
        .unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        serde_json::from_str(answer.split_once("\r\n\r\n").unwrap().1).unwrap()
    }

    pub fn refused(&self, method: &str, path: &str, body: impl ToString) -> String {
        let (status, text) = self.request(method, path, &body.to_string());
        assert!(status >= 400, "{method} {path} was accepted: {text}");
        let error = &serde_json::from_str::<Value>(&text).unwrap()["error"];
        format!(
            "{}: {}",
            error["code"].as_str().unwrap(),
            error["message"].as_str().unwrap()
        )
    }

    #[track_caller]
    pub fn assert_refuses(&self, path: &str, body: Value, code: &str) {
        let error = self.refused("POST", path, body);
        assert!(error.starts_with(&format!("{code}: ")), "{path}: {error}");
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.accepted("GET", path, "")
    }

    #[track_caller]
    pub fn post(&self, path: &str, body: Value) -> Value {
        self.accepted("POST", path, &body.to_string())
    }

    #[track_caller]
    pub fn put(&self, path: &str, body: Value) -> Value {
        self.accepted("PUT", path, &body.to_string())
    }

    /// Enable, halt and the like. Gives the status.
    #[track_caller]
    pub fn act(&self, action: &str) -> Value {
        self.accepted("POST", &format!("/v1/{action}"), "")
    }

    pub fn status(&self) -> Value {
        self.get("/v1/status")
    }

    /// Queues a move that is named `id`.
    #[track_caller]
    pub fn queue(&self, id: &str, position_m: f64) -> Value {
        self.post("/v1/moves", json!({ "id": id, "position_m": position_m }))
    }

    pub fn record(&self, id: &str) -> Value {
        self.get(&format!("/v1/moves/{id}"))
    }

    /// Runs a move, which must end as `done`.
    #[track_caller]
    pub fn run(&self, request: Value) -> Value {
        let record = self.post("/v1/moves?wait=true", request);
        assert_eq!(record["state"], "done", "{record}");
        record
    }

    #[track_caller]
    pub fn move_to(&self, position_m: f64) -> Value {
        self.run(json!({ "position_m": position_m }))
    }

    /// From here on, moves make no progress but by [`Self::advance`].
    pub fn pause(&self) {
        self.put("/v1/sim/clock", json!({ "paused": true }));
    }

    pub fn resume(&self) {
        self.put("/v1/sim/clock", json!({ "paused": false }));
    }

    pub fn advance(&self, cycles: u64) -> Value {
        self.post("/v1/sim/advance", json!({ "cycles": cycles }))
    }

    pub fn inject(&self, kind: &str, cycles: u32) {
        self.post("/v1/sim/faults", json!({ "kind": kind, "cycles": cycles }));
    }

    /// A true value of the virtual machine, such as `position_m` or `ringing_m`.
    pub fn plant(&self, key: &str) -> f64 {
        number(&self.get("/v1/sim")[key])
    }

    pub fn trace_from(&self, t_s: f64) -> Vec<Row> {
        let (_, csv) = self.request("GET", &format!("/v1/sim/trace?from_s={t_s}"), "");
        let mut lines = csv.lines();
        assert_eq!(lines.next(), Some("t_s,target_m,position_m,base_m"));
        let row = |line: &str| {
            let cells: Vec<f64> = line.split(',').map(|cell| cell.parse().unwrap()).collect();
            Row {
                t_s: cells[0],
                target_m: cells[1],
                position_m: cells[2],
                base_m: cells[3],
            }
        };
        lines.map(row).collect()
    }

    /// Lets a quarter of a second pass, and gives the base's greatest deflection in it.
    pub fn watch_base(&self) -> f64 {
        let from_s = self.plant("t_s");
        self.advance(625);
        self.trace_from(from_s)
            .iter()
            .map(|row| row.base_m.abs())
            .fold(0.0, f64::max)
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            eprintln!("{}", lines[lines.len().saturating_sub(30)..].join("\n"));
        }
    }
}

/// Checks the targets against the pick-and-place machine's velocity, acceleration and travel.
#[track_caller]
pub fn assert_keeps_limits(rows: &[Row]) {
    assert!(rows.len() > 2);
    for three in rows.windows(3) {
        let gap_s = three[2].t_s - three[1].t_s;
        assert!((gap_s / CYCLE_S - 1.0).abs() < 0.01, "a gap: {three:?}");
        let [a, b, c] = [three[0].target_m, three[1].target_m, three[2].target_m];
        assert!(
            (c - b).abs() <= 1.5 * CYCLE_S + 1.01 * COUNT_M,
            "too fast: {three:?}"
        );
        assert!(
            (a - 2.0 * b + c).abs() <= 20.0 * CYCLE_S * CYCLE_S + 2.01 * COUNT_M,
            "a step: {three:?}"
        );
        assert!((-0.1..=0.5).contains(&c), "out of the travel: {three:?}");
    }
}

/// The most that a move may leave ringing: the tolerance, or what its record says of a short stop.
pub fn admitted_ringing_m(record: &Value) -> f64 {
    let reason = record["reason"].as_str().unwrap_or_default();
    match reason.contains("too short to be still") {
        true => (1.05 * number(&record["predicted_residual_m"])).max(0.5e-6),
        false => 0.5e-6,
    }
}
