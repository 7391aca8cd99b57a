//! Orders of events that only a service without its threads can be made to meet.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::core::Service;
use super::cycle::Cycle;
use super::jobs::Job;
use super::requests::{Query, Receipt, Request};
use super::*;
use crate::config::Config;
use crate::motion::{Braking, DriveFacts, Feedback, Group, Inputs, Outputs, Report, Tick};

/// The service and one axis on a perfect drive. Jobs run when the test says so.
struct Rig {
    service: Service,
    group: Group,
    outputs: Outputs,
    cycle: u64,
    commands_handled: u64,
    requests: u64,
    jobs: VecDeque<Job>,
    /// How many cycles each job takes.
    job_cycles: u64,
    targets: Vec<i32>,
}

fn client(name: &str) -> Client {
    Client::Http(name.into())
}

fn motion(json: &str) -> Box<MotionCommand> {
    Box::new(MotionCommand::Move(serde_json::from_str(json).unwrap()))
}

impl Rig {
    fn enabled() -> Self {
        let mut config = Config::load(None).unwrap();
        (config.sim.speed, config.state_directory) = (0.0, None);
        config.axes[0].estimator.enabled = false;
        let service = Service::new(config, "run".into()).unwrap();
        let mut rig = Self {
            group: Group::new(&service.parameters()),
            service,
            outputs: Outputs::default(),
            cycle: 10,
            commands_handled: 0,
            requests: 0,
            jobs: VecDeque::new(),
            job_cycles: 0,
            targets: Vec::new(),
        };
        rig.tell(Request::Bus(Report::Operational {
            description: String::new(),
            drives: vec![DriveFacts::default()],
        }));
        rig.run(2);
        let _enabling = rig
            .ask(|reply| Request::Act(client("a"), Scope::Machine, Action::Enable, reply))
            .unwrap();
        rig.run(10);
        rig
    }

    fn tell(&mut self, request: Request) {
        self.requests += 1;
        self.service.handle(
            request,
            Receipt {
                at: Instant::now(),
                sequence: self.requests,
                deadline_s: None,
            },
        );
    }

    fn ask<T>(&mut self, request: impl FnOnce(Reply<T>) -> Request) -> Result<T, Error> {
        let (reply, mut pending) = Pending::new();
        self.tell(request(reply));
        pending.peek().unwrap()
    }

    fn start(&mut self, json: &str) -> Pending<MoveRecord> {
        self.ask(|reply| Request::Move(client("a"), Scope::Machine, motion(json), reply))
            .unwrap()
            .ending
    }

    fn status(&mut self) -> Status {
        self.ask(|reply| Request::Query(Query::Status(reply)))
            .unwrap()
            .into_axis(0)
    }

    fn step(&mut self) {
        let status_word = match self.outputs.control_word {
            0x06 => 0x21,
            0x07 => 0x23,
            0x0F => 0x1027,
            _ => 0x40,
        };
        let inputs = Inputs {
            status_word,
            position_counts: self.outputs.target_counts,
            mode_display: 8,
            ..Inputs::default()
        };
        let tick = Tick {
            cycle: self.cycle + 1,
            feedback: Feedback::Fresh {
                cycle: self.cycle,
                inputs,
            },
        };
        let (mut cycle, commands) = (Cycle::default(), &mut self.service.outbox().commands);
        self.cycle += 1;
        self.commands_handled += commands.len() as u64;
        let outputs = std::slice::from_mut(&mut self.outputs);
        self.group
            .step(&[tick], commands.drain(..), outputs, &mut |event| {
                cycle.events.push((event, Instant::now()))
            });
        cycle.axes.push(self.group.snapshot(0));
        cycle.info.cycle = self.cycle;
        cycle.info.commands_handled = self.commands_handled;
        self.service.receive(&mut cycle);
        self.targets.push(self.outputs.target_counts);
    }

    fn run(&mut self, cycles: u64) {
        let end = self.cycle + cycles;
        while self.cycle < end {
            while self.service.poll(true, false) {}
            self.jobs.extend(self.service.outbox().jobs.drain(..));
            match self.jobs.pop_front() {
                Some(job) => {
                    (0..self.job_cycles).for_each(|_| self.step());
                    self.service.finish(job.run());
                }
                None => self.step(),
            }
        }
    }

    fn assert_keeps_acceleration(&self) {
        for three in self.targets.windows(3) {
            assert!(
                (three[0] - 2 * three[1] + three[2]).abs() <= 322,
                "{three:?}"
            );
        }
    }
}

#[test]
fn a_command_that_a_stop_has_overtaken_is_refused() {
    let mut rig = Rig::enabled();
    let earlier = Receipt {
        at: Instant::now(),
        sequence: rig.requests,
        deadline_s: None,
    };
    rig.ask(|reply| {
        Request::Act(
            client("b"),
            Scope::Machine,
            Action::Halt(Braking::default()),
            reply,
        )
    })
    .unwrap();
    rig.run(2);
    fn refusal<T>(
        rig: &mut Rig,
        receipt: Receipt,
        request: impl FnOnce(Reply<T>) -> Request,
    ) -> Option<Code> {
        let (reply, mut pending) = Pending::new();
        rig.service.handle(request(reply), receipt);
        pending.peek().unwrap().err().map(|error| error.code)
    }
    let (a, all) = (|| client("a"), Scope::Machine);
    let jog = MotionCommand::Jog(JogRequest {
        distance_m: Some(1e-3),
        ..JogRequest::default()
    });
    for motion in [
        motion(r#"{"position_m": 0.1, "mode": "aborting"}"#),
        Box::new(jog),
        Box::new(MotionCommand::Settle),
    ] {
        assert_eq!(
            refusal(&mut rig, earlier, |reply| Request::Move(
                a(),
                all,
                motion,
                reply
            )),
            Some(Code::Halted)
        );
    }
    for action in [Action::Enable, Action::Reset, Action::Home] {
        assert_eq!(
            refusal(&mut rig, earlier, |reply| Request::Act(
                a(),
                all,
                action,
                reply
            )),
            Some(Code::Halted)
        );
    }
    assert_eq!(
        refusal(&mut rig, earlier, |reply| Request::Probe(a(), all, reply)),
        Some(Code::Halted)
    );
    rig.start(r#"{"position_m": 0.1}"#);
}

#[test]
fn a_silent_client_with_nothing_under_way_disturbs_nobody() {
    let mut rig = Rig::enabled();
    let lease = Lease {
        until: Some(Instant::now() + Duration::from_secs(60)),
        heartbeat_due: Some(Instant::now()),
    };
    rig.tell(Request::Renew(client("a"), Scope::Machine, lease));
    rig.service.poll(true, false);
    assert!(rig.service.outbox().commands.is_empty());
    assert_eq!(rig.status().controlled_by, None);
}

#[test]
fn a_stop_does_not_wait_for_a_fit() {
    let mut rig = Rig::enabled();
    rig.start(r#"{"position_m": 0.01}"#);
    rig.start(r#"{"position_m": 0.4}"#);
    while !rig
        .service
        .outbox()
        .jobs
        .iter()
        .any(|job| matches!(job, Job::Assess { .. }))
    {
        rig.step();
        rig.service.poll(true, false);
    }
    let mut stopping = rig
        .ask(|reply| {
            Request::Act(
                client("b"),
                Scope::Machine,
                Action::Stop(Braking::default()),
                reply,
            )
        })
        .unwrap();
    (0..500).for_each(|_| rig.step());
    assert!(rig.status().at_rest && rig.status().position_m < 0.02);
    rig.run(1);
    assert!(stopping.peek().unwrap().is_ok());
}

#[test]
fn a_slow_solver_gets_a_longer_lead_and_one_too_slow_a_halt() {
    for (job_cycles, halts) in [(0, false), (10, false), (40, true)] {
        let mut rig = Rig::enabled();
        let mut first = rig.start(r#"{"position_m": 0.45}"#);
        rig.run(100);
        rig.job_cycles = job_cycles;
        let mut second = rig.start(r#"{"position_m": 0.3, "mode": "aborting"}"#);
        rig.run(2000);
        let (first, second) = (
            first.peek().unwrap().unwrap(),
            second.peek().unwrap().unwrap(),
        );
        assert_eq!(
            (first.state, first.stopped_at_m.is_some()),
            (MoveStatus::Aborted, halts)
        );
        assert_eq!(
            (second.state, rig.status().position_m),
            (MoveStatus::Done, 0.3)
        );
        assert_eq!(
            second
                .plan
                .reason
                .is_some_and(|reason| reason.contains("not ready in time")),
            halts
        );
        rig.assert_keeps_acceleration();
    }
}

#[test]
fn an_override_that_changes_faster_than_the_solver_still_ends_on_target() {
    let mut rig = Rig::enabled();
    let mut random = fastrand::Rng::with_seed(1);
    let mut moves = [0.4, 0.1].map(|to_m| rig.start(&format!(r#"{{"position_m": {to_m}}}"#)));
    for turn in 0..=200 {
        let factor = if turn == 200 {
            1.0
        } else {
            (random.f64() * 1.3 - 0.3).max(0.0)
        };
        rig.job_cycles = random.u64(0..8);
        rig.ask(|reply| {
            Request::SetOverride(
                client("a"),
                Scope::Machine,
                OverrideRequest {
                    factor: Some(factor),
                    acceleration_factor: None,
                },
                reply,
            )
        })
        .unwrap();
        rig.run(random.u64(1..20));
    }
    rig.run(3000);
    for ending in &mut moves {
        assert_eq!(ending.peek().unwrap().unwrap().state, MoveStatus::Done);
    }
    assert_eq!(rig.status().position_m, 0.1);
    rig.assert_keeps_acceleration();
}

#[test]
fn no_move_is_worked_out_in_positions_that_are_being_renamed() {
    let mut rig = Rig::enabled();
    let rename = Action::SetPosition { position_m: 0.3 };
    rig.ask(|reply| Request::Act(client("a"), Scope::Machine, rename, reply))
        .unwrap();
    let step = r#"{"distance_m": 0.001, "mode": "aborting"}"#;
    let early = rig.ask(|reply| Request::Move(client("a"), Scope::Machine, motion(step), reply));
    assert_eq!(early.err().map(|error| error.code), Some(Code::Busy));
    rig.run(2);
    rig.start(step);
    rig.run(500);
    assert_eq!(rig.status().position_m, 0.301);
}
