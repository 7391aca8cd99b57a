//! `stillpoint sim` and the daemon on the two ends of a veth pair, in a network namespace of
//! their own. The real-time benchmark uses it too.

use std::fs::{self, File};
use std::io::Read;
use std::os::fd::AsFd;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use rustix::thread::{LinkNameSpaceType, move_into_link_name_space};
use serde_json::{Value, json};

/// The MainDevice's end of the pair, and the drive's.
pub const MAIN_END: &str = "ecat-main";
pub const DRIVE_END: &str = "ecat-drive";
/// The daemon's default address, which is free in a new namespace.
const URL: &str = "http://127.0.0.1:7402";
/// Only a hang takes this long, however loaded the host.
const PATIENCE: Duration = Duration::from_secs(60);

/// Runs a tool to its end, and returns what it printed.
pub fn output_of(command: &mut Command) -> String {
    let output = command
        .output()
        .unwrap_or_else(|error| panic!("{command:?} cannot be run: {error}"));
    let printed = String::from_utf8_lossy(&output.stdout).into_owned();
    let complaints = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success(),
        "{command:?} failed:\n{printed}{complaints}"
    );
    printed
}

pub fn ip(arguments: &str) {
    output_of(Command::new("ip").args(arguments.split(' ')));
}

/// Polls until `probe` has a result.
pub fn wait_for<T>(goal: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(result) = probe() {
            return result;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {goal}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// A child process that does not outlive its owner. Dropping it sends SIGKILL.
pub struct Process(pub Child);

impl Process {
    /// Sends SIGTERM, and expects a clean exit.
    pub fn terminate(mut self) {
        kill_process(Pid::from_child(&self.0), Signal::TERM).unwrap();
        let status = wait_for("a process to end", || self.0.try_wait().unwrap());
        assert!(status.success(), "it ended with {status}");
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Moves this thread, and so all that it starts, into a new and empty network namespace.
fn enter_new_namespace() {
    let mut unshare = Command::new("unshare");
    unshare.args(["--net", "sh", "-c", "echo; read _"]);
    let child = unshare.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut holder = Process(child.expect("util-linux provides `unshare`"));
    (holder.0.stdout.as_mut().unwrap().read_exact(&mut [0]))
        .expect("a network namespace needs root, or `unshare --map-root-user`");
    let namespace = File::open(format!("/proc/{}/ns/net", holder.0.id())).unwrap();
    move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::Network)).unwrap();
}

/// The cable, and a directory for the config and the logs.
pub struct Rig {
    directory: tempfile::TempDir,
}

impl Rig {
    /// `config` is for both the daemon and the virtual drive.
    pub fn new(config: &str) -> Self {
        enter_new_namespace();
        ip(&format!(
            "link add name {MAIN_END} type veth peer name {DRIVE_END}"
        ));
        for interface in ["lo", MAIN_END, DRIVE_END] {
            ip(&format!("link set {interface} up"));
        }
        let directory = tempfile::tempdir().unwrap();
        fs::write(directory.path().join("config.toml"), config).unwrap();
        Self { directory }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    pub fn log(&self, name: &str) -> String {
        fs::read_to_string(self.path(&format!("{name}.log"))).unwrap_or_default()
    }

    /// Starts a process in the rig's directory, with all its output in the log `name`.
    pub fn start(&self, name: &str, command: &mut Command) -> Process {
        let log = File::create(self.path(&format!("{name}.log"))).unwrap();
        command.current_dir(&self.directory);
        command.stdout(log.try_clone().unwrap()).stderr(log);
        Process(
            command
                .spawn()
                .unwrap_or_else(|error| panic!("{name} cannot be run: {error}")),
        )
    }

    pub fn start_stillpoint(&self, subcommand: &str, options: &[&str]) -> Process {
        let mut command = Command::new(env!("CARGO_BIN_EXE_stillpoint"));
        command
            .args([subcommand, "--config", "config.toml"])
            .args(options);
        self.start(subcommand, &mut command)
    }

    pub fn start_drive(&self, options: &[&str]) -> Process {
        let drive = self.start_stillpoint("sim", &[&["--interface", DRIVE_END], options].concat());
        wait_for("the virtual drive", || {
            self.log("sim").contains("INIT").then_some(())
        });
        drive
    }

    /// Starts the daemon, and waits until it has the drive in OP.
    pub fn start_daemon(&self) -> (Process, Client) {
        let (daemon, client) = (self.start_stillpoint("serve", &[]), Client::new());
        client.wait_until("the bus", |status| status["bus"]["online"] == true);
        (daemon, client)
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        if std::thread::panicking() {
            for name in ["sim", "serve"] {
                let log = self.log(name);
                let lines: Vec<_> = log.lines().collect();
                let tail = lines[lines.len().saturating_sub(30)..].join("\n");
                eprintln!("--- {name}\n{tail}");
            }
        }
    }
}

/// One connection to the daemon.
pub struct Client(ureq::Agent);

impl Client {
    pub fn new() -> Self {
        let config = ureq::Agent::config_builder().proxy(None);
        Self(
            config
                .http_status_as_error(false)
                .timeout_global(Some(PATIENCE))
                .build()
                .into(),
        )
    }

    pub fn get(&self, path: &str) -> Option<String> {
        let mut response = self.0.get(format!("{URL}{path}")).call().ok()?;
        let text = response.body_mut().read_to_string().ok();
        text.filter(|_| response.status().is_success())
    }

    pub fn get_json(&self, path: &str) -> Value {
        serde_json::from_str(&self.get(path).expect(path)).unwrap()
    }

    /// The answer, or the error that the daemon gave.
    pub fn try_post(&self, path: &str, body: Value) -> Result<Value, Value> {
        let mut response = self.0.post(format!("{URL}{path}")).send_json(body).unwrap();
        let answer = response.body_mut().read_json().unwrap();
        if response.status().is_success() {
            Ok(answer)
        } else {
            Err(answer)
        }
    }

    pub fn post(&self, path: &str, body: Value) -> Value {
        (self.try_post(path, body)).unwrap_or_else(|error| panic!("POST {path}: {error}"))
    }

    pub fn command(&self, name: &str) {
        self.post(&format!("/v1/{name}"), json!({}));
    }

    /// Returns the record of the move, once it is done.
    pub fn move_to(&self, position_m: f64) -> Value {
        let record = self.post("/v1/moves?wait=true", json!({ "position_m": position_m }));
        assert_eq!(record["state"], "done", "{record}");
        record
    }

    /// Returns the first status that meets the condition.
    pub fn wait_until(&self, goal: &str, condition: impl Fn(&Value) -> bool) -> Value {
        wait_for(goal, || {
            let status = serde_json::from_str(&self.get("/v1/status")?).unwrap();
            condition(&status).then_some(status)
        })
    }
}
