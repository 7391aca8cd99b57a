//! A gantry's daemon, whose answers are held against the second release's description.

use std::sync::LazyLock;

use serde_json::Value;

pub use crate::harness::*;
use crate::schema::assert_fits_in;

pub const GANTRY: &str = include_str!("files/gantry.toml");

pub static DESCRIPTION: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("files/openapi.json")).unwrap());

/// The axes x, y and z, online and disabled.
pub fn gantry(changes: &str) -> Daemon {
    Daemon::start_with_axes(Directory::new(), GANTRY, changes)
}

pub fn enabled_gantry(changes: &str) -> Daemon {
    let daemon = gantry(changes);
    daemon.ask("POST /v1/enable", "");
    daemon
}

/// Asserts that `value` has every key of the schema called `name`.
#[track_caller]
pub fn assert_is(name: &str, value: &Value) {
    let schema = &DESCRIPTION["components"]["schemas"][name];
    assert_fits_in(&DESCRIPTION, schema, value);
}

impl Daemon {
    /// Makes a request that must succeed, with an answer of the second release's shape.
    #[track_caller]
    pub fn ask(&self, request: &str, body: &str) -> Value {
        let (status, answer) = self.answer(request, &[], body);
        assert_eq!(status, 200, "{request} {body}: {answer}");
        let (method, path) = request.split_once(' ').unwrap();
        let parts = || path.split('?').next().unwrap().split('/');
        let is_its_route = |route: &str| {
            let fits = |(known, part): (&str, &str)| known == part || known.starts_with('{');
            route.split('/').count() == parts().count() && route.split('/').zip(parts()).all(fits)
        };
        let mut routes = DESCRIPTION["paths"].as_object().unwrap().iter();
        let (_, methods) = routes.find(|(route, _)| is_its_route(route)).unwrap();
        let content = &methods[method.to_lowercase()]["responses"]["200"]["content"];
        let schema = &content["application/json"]["schema"];
        assert_fits_in(&DESCRIPTION, schema, &answer);
        answer
    }

    /// The status and the code of a refusal, as in `409 busy`.
    #[track_caller]
    pub fn refusal(&self, request: &str, body: &str) -> String {
        let (status, answer) = self.answer(request, &[], body);
        assert_is("ErrorBody", &answer);
        format!("{status} {}", answer["error"]["code"].as_str().unwrap())
    }

    /// One key of the status of x, y and z.
    #[track_caller]
    pub fn each(&self, key: &str) -> [Value; 3] {
        let status = self.ask("GET /v1/status", "");
        ["x", "y", "z"].map(|axis| status["axes"][axis][key].clone())
    }

    #[track_caller]
    pub fn assert_targets(&self, expected_m: [f64; 3]) {
        for (target_m, expected_m) in self.each("target_m").iter().zip(expected_m) {
            assert_near(target_m, expected_m, 2e-8);
        }
    }

    /// Lets time pass while the clock is paused.
    pub fn run_for(&self, cycles: u32) -> Value {
        let body = format!(r#"{{"cycles": {cycles}}}"#);
        self.ask("POST /v1/sim/advance", &body)
    }

    pub fn hold_clock(&self, is_paused: bool) {
        let body = format!(r#"{{"paused": {is_paused}}}"#);
        self.ask("PUT /v1/sim/clock", &body);
    }
}
