//! Who may move the machine, and what rude clients cannot do.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;

use crate::harness::*;

const TOKEN: &str = "0123456789abcdef-a-token";

#[test]
fn a_token_from_a_file_or_a_credential_guards_all_but_the_empty_page() {
    let secrets = tempfile::tempdir().unwrap();
    let file = secrets.path().join("token");
    fs::write(&file, format!("\u{feff}{TOKEN}\r\n")).unwrap();
    let from_file = Daemon::start(&format!("http.token_file = {file:?}"));
    let from_credential = Daemon::start_with(&config(PICK_AND_PLACE, ""), |command| {
        command.env("CREDENTIALS_DIRECTORY", secrets.path());
    });
    for mut daemon in [from_file, from_credential] {
        assert_eq!(daemon.request("GET", "/", "").0, 200);
        for shown in [
            "",
            "Bearer",
            "Bearer ",
            &format!("Bearer {}", &TOKEN[1..]),
            &format!("Basic {TOKEN}"),
        ] {
            daemon.headers = vec![("authorization", shown.into())];
            for (method, path) in [
                ("POST", "/v1/enable"),
                ("POST", "/v1/stop"),
                ("GET", "/metrics"),
                ("GET", "/v1/status"),
            ] {
                assert_eq!(daemon.request(method, path, "").0, 401, "{shown} {path}");
            }
        }
        daemon.headers = vec![("authorization", format!("Bearer {TOKEN}"))];
        assert_eq!(daemon.status()["state"], "disabled");
        assert!(!daemon.log().contains(TOKEN));
    }
}

#[test]
fn foreign_pages_and_host_names_can_command_nothing() {
    let mut daemon = Daemon::start("http.allowed_hosts = ['cell-7.example']");
    let own = daemon.address.clone();
    for header in [
        ("origin", "http://other.example"),
        ("origin", "null"),
        ("origin", "http://127.0.0.1:1"),
        ("sec-fetch-site", "cross-site"),
        ("host", "other.example:7402"),
        ("host", "localhost.other.example"),
    ] {
        daemon.headers = vec![(header.0, header.1.into())];
        daemon.assert_refuses("/v1/enable", json!({}), "forbidden");
    }
    for headers in [
        vec![
            ("origin", format!("http://{own}")),
            ("sec-fetch-site", "same-origin".into()),
        ],
        vec![("host", "localhost:7402".into())],
        vec![
            ("host", "cell-7.example".into()),
            ("origin", "https://cell-7.example".into()),
        ],
    ] {
        daemon.headers = headers;
        assert_eq!(daemon.act("halt")["state"], "disabled");
    }
}

#[test]
fn one_client_commands_at_a_time_and_anyone_may_halt() {
    let mut daemon = Daemon::enabled("");
    let called = |name: &str| vec![("stillpoint-client", name.to_owned())];
    daemon.pause();
    daemon.headers = called("cell");
    daemon.queue("theirs", 0.3);
    assert_eq!(daemon.advance(100)["controlled_by"], "http:cell");

    daemon.headers = called("laptop");
    daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.0 }), "not_in_control");
    daemon.assert_refuses("/v1/disable", json!({}), "not_in_control");
    assert_eq!(daemon.act("halt")["controlled_by"], json!(null));
    daemon.put("/v1/control", json!({ "lease_s": 3600 }));

    daemon.headers = called("cell");
    daemon.request("DELETE", "/v1/control", "");
    daemon.assert_refuses("/v1/moves", json!({ "position_m": 0.0 }), "not_in_control");
    daemon.headers = called("laptop");
    daemon.request("DELETE", "/v1/control", "");
    daemon.headers = called("cell");
    daemon.queue("again", 0.0);
}

#[test]
fn a_stop_gets_through_when_stalled_clients_hold_every_connection() {
    let daemon = Daemon::enabled("");
    daemon.pause();
    daemon.queue("running", 0.4);
    daemon.advance(100);
    let stall = |index: usize| {
        let mut stream = TcpStream::connect(&daemon.address).unwrap();
        let unfinished = [
            "POST /v1/mo",
            "POST /v1/moves HTTP/1.1\r\ncontent-length: 50\r\n\r\n{",
        ];
        let _ = stream.write_all(unfinished[index % 2].as_bytes());
        stream
    };
    let mut stalled: Vec<_> = (0..560).map(stall).collect();

    let mut newcomer = TcpStream::connect(&daemon.address).unwrap();
    newcomer
        .write_all(b"POST /v1/stop HTTP/1.0\r\n\r\n")
        .unwrap();
    let mut answer = String::new();
    newcomer.read_to_string(&mut answer).unwrap();
    assert!(
        answer.contains("200 OK") && answer.contains("\"locked\":true"),
        "{answer}"
    );

    stalled[0].set_nonblocking(true).unwrap();
    let first = stalled[0].read(&mut [0]);
    assert!(
        !first.is_err_and(|error| error.kind() == std::io::ErrorKind::WouldBlock),
        "no connection had to go"
    );
}

#[test]
fn a_stop_counts_even_if_its_sender_hangs_up() {
    let daemon = Daemon::enabled("");
    TcpStream::connect(&daemon.address)
        .unwrap()
        .write_all(b"POST /v1/stop HTTP/1.1\r\n\r\n")
        .unwrap();
    eventually("the lock", || {
        (daemon.status()["locked"] == true).then_some(())
    });
}
