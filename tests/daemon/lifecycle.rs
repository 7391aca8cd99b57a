//! Signals, and the daemon's side of systemd's protocol.

use std::fs;
use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::*;

/// Stands where systemd would.
struct Manager {
    socket: UnixDatagram,
    directory: TempDir,
}

impl Manager {
    fn start(changes: &str) -> (Self, Daemon) {
        let directory = tempfile::tempdir().unwrap();
        let socket = UnixDatagram::bind(directory.path().join("notify")).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        let daemon = Daemon::start_with(&config(PICK_AND_PLACE, changes), |command| {
            command
                .env("NOTIFY_SOCKET", directory.path().join("notify"))
                .env("WATCHDOG_USEC", "200000")
                .env("STATE_DIRECTORY", directory.path().join("state"))
                .env("STILLPOINT_PANIC_DRILL", "1");
        });
        (Self { socket, directory }, daemon)
    }

    fn next(&self) -> String {
        let mut buffer = [0; 1024];
        let length = self.socket.recv(&mut buffer).unwrap();
        String::from_utf8_lossy(&buffer[..length]).into()
    }

    fn skip_to(&self, text: &str) -> String {
        std::iter::repeat_with(|| self.next())
            .find(|message| message.contains(text))
            .unwrap()
    }
}

#[test]
fn systemd_hears_of_readiness_status_life_reloads_and_the_end() {
    let (manager, mut daemon) = Manager::start("");
    assert_eq!(manager.next(), "READY=1\n");
    daemon.act("enable");
    assert!(manager.skip_to("STATUS=standstill").contains("26.89 Hz"));
    manager.skip_to("WATCHDOG=1");
    manager.skip_to("WATCHDOG=1");
    daemon.signal(Signal::HUP);
    assert!(manager.skip_to("RELOADING=1").contains("MONOTONIC_USEC="));
    manager.skip_to("READY=1");
    daemon.put("/v1/resonance", json!({ "frequency_hz": 25 }));
    daemon.signal(Signal::TERM);
    manager.skip_to("STOPPING=1");
    assert!(daemon.wait_for_exit().success());
    assert!(
        manager
            .directory
            .path()
            .join("state/resonance.json")
            .exists()
    );
}

#[test]
fn the_watchdog_starves_once_the_cycle_thread_is_dead() {
    let (manager, daemon) = Manager::start("sim.speed = 1");
    manager.skip_to("WATCHDOG=1");
    daemon.request("POST", "/v1/sim/panic", r#"{"thread": "cycle"}"#);
    manager.skip_to("STATUS=error_stop");
    // Five timeouts' worth of silence, and then a message that is certain to come.
    std::thread::sleep(std::time::Duration::from_secs(1));
    daemon.signal(Signal::TERM);
    assert_eq!(manager.next(), "STOPPING=1\n");
}

#[test]
fn sigterm_brings_the_slider_to_rest_before_the_drive_is_disabled() {
    let mut daemon = Daemon::enabled("");
    daemon.pause();
    let request = json!({ "id": "running", "position_m": 0.4 });
    daemon.post("/v1/moves", request.clone());
    daemon.queue("queued", 0.0);
    let before_m = number(&daemon.advance(400)["target_m"]);
    let events = crate::watching::Events::open(&daemon);
    daemon.signal(Signal::TERM);
    assert!(daemon.wait_for_exit().success());

    let story: Vec<(String, Value)> = events.collect();
    let ended = story
        .iter()
        .position(|(_, data)| data["id"] == "running")
        .unwrap();
    let disabled = story
        .iter()
        .position(|(_, data)| data["state"] == "disabled")
        .unwrap();
    let record = &story[ended].1;
    assert!(ended < disabled, "{story:?}");
    assert_eq!(record["error"]["code"], "shutting_down");
    assert!(
        (0.05..0.09).contains(&(number(&record["stopped_at_m"]) - before_m)),
        "{record}"
    );
    assert!(number(&record["measured_residual_m"]) < 0.1e-6);
}

#[test]
fn a_reload_applies_limits_and_resonance_from_the_next_move_on() {
    let daemon = Daemon::enabled("");
    daemon.pause();
    let running = daemon.queue("running", 0.3);
    daemon.queue("queued", 0.0);
    daemon.advance(100);
    let edited =
        "limits.velocity_m_per_s = 0.5\nresonance.stiffness_n_per_m = 14e6\nbus.cycle_us = 500";
    fs::write(daemon.path("config.toml"), config(PICK_AND_PLACE, edited)).unwrap();
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded");
    assert!(daemon.wait_for_log("need a restart").contains("bus"));
    daemon.advance(4000);
    assert_eq!(
        daemon.record("running")["duration_s"],
        running["duration_s"]
    );
    let queued = daemon.record("queued");
    assert!(
        queued["state"] == "done"
            && queued["resonance_revision"] == 2
            && number(&queued["duration_s"]) > 0.6
    );
}

#[test]
fn a_reload_keeps_a_learnt_estimate_and_refuses_a_bad_file() {
    let daemon = Daemon::enabled("");
    let estimate = daemon.put("/v1/resonance", json!({ "frequency_hz": 25 }));
    let vaguer = config(PICK_AND_PLACE, "resonance.frequency_uncertainty = 0.05");
    fs::write(daemon.path("config.toml"), vaguer).unwrap();
    daemon.signal(Signal::HUP);
    daemon.wait_for_log("reloaded");
    let bad = config(
        PICK_AND_PLACE,
        "limits.velocity_m_per_s = 0.1\nresonance.base_mass_kg = -1",
    );
    fs::write(daemon.path("config.toml"), bad).unwrap();
    daemon.signal(Signal::HUP);
    assert!(
        daemon
            .wait_for_log("old settings stay")
            .contains("base_mass_kg")
    );
    assert_eq!(daemon.get("/v1/resonance"), estimate);
    assert!(number(&daemon.move_to(0.3)["duration_s"]) < 0.4);
}

#[test]
fn the_log_can_be_json() {
    let daemon = Daemon::start_with(&config(PICK_AND_PLACE, ""), |command| {
        command.args(["--log-format", "json"]);
    });
    daemon.act("enable");
    daemon.run(json!({ "id": "say \"hi\"", "distance_m": 0.01 }));
    let line: Value = serde_json::from_str(&daemon.wait_for_log("\"move\"")).unwrap();
    assert_eq!(
        (&line["id"], &line["distance_m"]),
        (&json!("say \"hi\""), &json!(0.01))
    );
}

#[test]
fn a_log_reader_that_stalls_holds_up_nothing() {
    // The harness reads the log from a file, so a thread passes it the start and then stalls.
    let (reader, writer) = std::io::pipe().unwrap();
    let mut relay = None;
    let daemon = Daemon::start_with(&config(PICK_AND_PLACE, ""), |command| {
        let log = fs::File::create(command.get_current_dir().unwrap().join("log")).unwrap();
        command.stderr(writer);
        relay = Some(std::thread::spawn(move || copy_the_start(reader, log)));
    });
    let _unread = relay.unwrap().join().unwrap();
    daemon.act("enable");
    // Far more lines than the pipe and the log's backlog hold.
    for _ in 0..6000 {
        daemon.act("halt");
    }
    daemon.move_to(0.1);
}

fn copy_the_start(reader: std::io::PipeReader, mut log: fs::File) -> impl Send {
    use std::io::{BufRead, Write};
    let mut lines = std::io::BufReader::new(reader).lines();
    let mut awaited = 2;
    while awaited > 0 {
        let line = lines.next().unwrap().unwrap();
        awaited -= usize::from(line.contains("listening") || line.contains("the bus is up"));
        writeln!(log, "{line}").unwrap();
    }
    lines
}
