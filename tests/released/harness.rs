//! Runs the program in a directory of its own, and the daemon on free ports and the virtual clock.

use std::fs::{self, File};
use std::process::{Child, Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;
use ureq::http::{Request, Response};

use crate::schema;

/// Only a hang takes this long.
pub const PATIENCE: Duration = Duration::from_secs(120);
pub const PICK_AND_PLACE: &str = include_str!("files/pick-and-place.toml");
pub const TOKEN: &str = "0123456789abcdef0123";
pub const TRACE_COLUMNS: &str =
    "t_s,target_m,position_m,lag_m,base,force_n,control_word,status_word,lateness_s,work_s";

const FOR_TESTS: &str = "sim.speed = 0
    estimator.enabled = false
    http.listen = '127.0.0.1:0'
    modbus.listen = '127.0.0.1:0'";

/// The program's working directory. It holds the file `token`.
pub struct Directory(pub TempDir);

impl Directory {
    pub fn new() -> Self {
        let directory = Self(tempfile::tempdir().unwrap());
        directory.write("token", TOKEN);
        directory
    }

    pub fn write(&self, name: &str, text: &str) {
        let path = self.0.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// The program, with arguments that spaces separate.
    pub fn command(&self, arguments: &str) -> Command {
        let program = std::env::var_os("STILLPOINT_PROGRAM")
            .unwrap_or(env!("CARGO_BIN_EXE_stillpoint").into());
        let mut command = Command::new(fs::canonicalize(program).unwrap());
        command.args(arguments.split_whitespace());
        command.current_dir(&self.0).env_clear();
        command
    }

    #[track_caller]
    pub fn run(&self, arguments: &str) -> String {
        printed(&mut self.command(arguments))
    }

    /// The first line that the program prints, as JSON.
    #[track_caller]
    pub fn json(&self, arguments: &str) -> Value {
        serde_json::from_str(self.run(arguments).lines().next().unwrap()).unwrap()
    }

    pub fn exit_status(&self, arguments: &str) -> Option<i32> {
        self.command(arguments).output().unwrap().status.code()
    }
}

/// What a command that must succeed prints.
#[track_caller]
pub fn printed(command: &mut Command) -> String {
    let Output {
        status,
        stdout,
        stderr,
    } = command.output().unwrap();
    assert!(
        status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&stderr)
    );
    String::from_utf8(stdout).unwrap()
}

pub struct Daemon {
    pub directory: Directory,
    pub http: String,
    pub modbus: String,
    process: Child,
}

impl Daemon {
    /// The pick-and-place machine with the keys of `changes` put in, online and disabled.
    pub fn start(changes: &str) -> Self {
        Self::start_in(Directory::new(), PICK_AND_PLACE, changes)
    }

    pub fn enabled(changes: &str) -> Self {
        let daemon = Self::start(changes);
        daemon.call("POST /v1/enable", "");
        daemon
    }

    pub fn start_in(directory: Directory, machine: &str, changes: &str) -> Self {
        let mut config: toml::Table = machine.parse().unwrap();
        merge(&mut config, FOR_TESTS.parse().unwrap());
        merge(&mut config, changes.parse().unwrap());
        Self::serve(directory, config)
    }

    /// As `start_in`, for a machine with `[axes]`, where each axis has its own estimator.
    pub fn start_with_axes(directory: Directory, machine: &str, changes: &str) -> Self {
        let mut config: toml::Table = machine.parse().unwrap();
        merge(&mut config, FOR_TESTS.parse().unwrap());
        let estimator = config.remove("estimator").unwrap();
        for (_, axis) in config["axes"].as_table_mut().unwrap() {
            let axis = axis.as_table_mut().unwrap();
            axis.insert("estimator".into(), estimator.clone());
        }
        merge(&mut config, changes.parse().unwrap());
        Self::serve(directory, config)
    }

    fn serve(directory: Directory, config: toml::Table) -> Self {
        directory.write("config.toml", &config.to_string());
        let log = File::create(directory.0.path().join("log")).unwrap();
        let mut serve = directory.command("serve --config config.toml --log-format json");
        let mut daemon = Self {
            process: serve.stderr(log).spawn().unwrap(),
            directory,
            http: String::new(),
            modbus: String::new(),
        };
        let listening = daemon.logged("listening");
        daemon.http = listening["http"].as_str().unwrap().into();
        daemon.modbus = listening["modbus"].as_str().unwrap().into();
        eventually("the bus", || {
            let authorization = [("Authorization", &*format!("Bearer {TOKEN}"))];
            let (_, status) = daemon.answer("GET /v1/status", &authorization, "");
            (status["state"] == "disabled").then_some(())
        });
        daemon
    }

    /// The log's first line with this message.
    pub fn logged(&mut self, message: &str) -> Value {
        eventually(message, || {
            let log = self.directory.read("log");
            assert!(
                self.process.try_wait().unwrap().is_none(),
                "it ended: {log}"
            );
            log.lines()
                .filter_map(|line| serde_json::from_str::<Value>(line).ok())
                .find(|line| line["message"] == message)
        })
    }

    /// `request` is a method and a path, as in `GET /v1/status`.
    pub fn send(
        &self,
        request: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Response<ureq::Body> {
        let (method, path) = request.split_once(' ').unwrap();
        let mut request = Request::builder()
            .method(method)
            .uri(format!("http://{}{path}", self.http));
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let agent = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .timeout_global(Some(PATIENCE));
        ureq::Agent::from(agent.build())
            .run(request.body(body).unwrap())
            .unwrap()
    }

    pub fn answer(&self, request: &str, headers: &[(&str, &str)], body: &str) -> (u16, Value) {
        let mut answer = self.send(request, headers, body);
        (
            answer.status().as_u16(),
            answer.body_mut().read_json().unwrap(),
        )
    }

    /// Makes a request that must succeed, with an answer of the released shape.
    #[track_caller]
    pub fn call(&self, request: &str, body: &str) -> Value {
        let (status, answer) = self.answer(request, &[], body);
        assert_eq!(status, 200, "{request} {body}: {answer}");
        let (method, path) = request.split_once(' ').unwrap();
        let route = match path.strip_prefix("/v1/moves/") {
            Some(_) => "/v1/moves/{id}",
            None => path.split('?').next().unwrap(),
        };
        schema::assert_answers(method, route, &answer);
        answer
    }

    #[track_caller]
    pub fn text(&self, path: &str) -> String {
        let mut answer = self.send(&format!("GET {path}"), &[], "");
        assert_eq!(answer.status(), 200, "{path}");
        answer.body_mut().read_to_string().unwrap()
    }

    pub fn pause(&self, is_paused: bool) {
        self.call(
            "PUT /v1/sim/clock",
            &format!(r#"{{"paused": {is_paused}}}"#),
        );
    }

    pub fn advance(&self, cycles: u32) -> Value {
        self.call(
            "POST /v1/sim/advance",
            &format!(r#"{{"cycles": {cycles}}}"#),
        )
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn merge(into: &mut toml::Table, changes: toml::Table) {
    for (key, value) in changes {
        match (into.get_mut(&key), value) {
            (Some(toml::Value::Table(table)), toml::Value::Table(more)) => merge(table, more),
            (_, value) => drop(into.insert(key, value)),
        }
    }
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
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    let is_near = value
        .as_f64()
        .is_some_and(|value| (value - expected).abs() <= tolerance);
    assert!(is_near, "{value} is not within {tolerance} of {expected}");
}

/// `keys` are separated by spaces.
#[track_caller]
pub fn assert_keys(object: &Value, keys: &str) {
    for key in keys.split_whitespace() {
        assert!(object.get(key).is_some(), "{key} is missing from {object}");
    }
}

/// New columns may follow the released ones, which keep their places.
#[track_caller]
pub fn assert_columns(csv: &str, columns: &str) {
    let header = csv.lines().next().unwrap();
    assert!(
        format!("{header},").starts_with(&format!("{columns},")),
        "{header}"
    );
    let first_row = csv.lines().nth(1).expect("no rows");
    assert_eq!(first_row.split(',').count(), header.split(',').count());
}
