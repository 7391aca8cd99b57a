//! A bus on its own thread, which the test lets run some steps at a time, and a tap on its wire.

use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread::JoinHandle;

use super::pilot::Pilot;
use super::state::State;
use crate::bus::*;
use crate::config::Config;
use crate::daemon::wire::{Embedded, virtual_drive};
use crate::motion::{Cyclic, Notice, Outputs, Report, Tick, Timing, Transfer};
use crate::sim::{Fault, FaultKind, SimHandle};

/// A wait that takes more steps than this has failed.
const MAX_STEPS: usize = 50_000;

const MACHINE: &str = "limits = { velocity_m_per_s = 1.5, acceleration_m_per_s2 = 20 }
resonance = { slider_mass_kg = 25, base_mass_kg = 500, stiffness_n_per_m = 15e6, damping_ns_per_m = 5e3 }
";

/// One axis's keys, with a machine and no sensor unless they say otherwise.
fn completed(toml: &str) -> String {
    let sensor = if toml.contains("sensor") {
        ""
    } else {
        "sensor.kind = 'none'\n"
    };
    match toml.contains("limits") {
        true => toml.into(),
        false => format!("{MACHINE}{sensor}{toml}"),
    }
}

/// The TOML of axes named `a`, `b` and so on, after the `shared` keys.
pub fn several(shared: &str, axes: &[&str]) -> String {
    let tables = ('a'..)
        .zip(axes)
        .map(|(name, keys)| format!("\n[axes.{name}]\n{}", completed(keys)));
    format!("{shared}{}", tables.collect::<String>())
}

/// The config and the virtual bus that the TOML describes.
pub fn build(toml: &str) -> (Config, Embedded, Vec<SimHandle>) {
    let config = Config::parse(&completed(toml)).unwrap();
    let (drive, handles) = virtual_drive(&config).unwrap();
    (config, Embedded::new(drive, 0.0), handles)
}

#[derive(Clone, Default)]
struct Shared(Arc<(Mutex<State>, Condvar)>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.0.0.lock().unwrap_or_else(|poison| poison.into_inner())
    }

    fn wait_for(&self, ready: impl Fn(&State) -> bool) -> MutexGuard<'_, State> {
        self.0.1.notify_all();
        let woken = self.0.1.wait_while(self.lock(), |state| !ready(state));
        woken.unwrap_or_else(|poison| poison.into_inner())
    }
}

struct Client(Shared);

impl Cyclic for Client {
    fn step(&mut self, ticks: &[Tick], timing: Timing, outputs: &mut [Outputs]) {
        let tick = ticks[0];
        if self.0.lock().panic_in_step {
            std::panic::resume_unwind(Box::new("a panic without a message on the terminal"));
        }
        let state = &mut *self.0.lock();
        state.ticks.push(tick);
        state.stepped_ns.push(state.now_ns);
        state.timing = timing;
        for ((pilot, &tick), outputs) in state.pilots().zip(ticks).zip(outputs) {
            assert_eq!(tick.cycle, ticks[0].cycle);
            *outputs = pilot.step(tick);
        }
    }

    fn may_advance(&mut self) -> bool {
        let mut state = self.0.lock();
        if let Some(mut goal) = state.goal.take()
            && !goal(&state)
        {
            state.goal = Some(goal);
            return true;
        }
        state.is_held = true;
        drop(state);
        drop(self.0.wait_for(|state| !state.is_held));
        true
    }

    fn finished(&self) -> bool {
        self.0.lock().is_finished
    }

    fn report(&mut self, report: Report) {
        self.0.lock().reports.push(report);
    }

    fn next_transfer(&mut self) -> Option<Transfer> {
        self.0.lock().transfers.pop_front()
    }

    fn notice(&mut self, notice: Notice) {
        self.0.lock().notices.push(notice);
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.0.lock().has_ended = true;
        self.0.0.1.notify_all();
    }
}

struct Tap(Embedded, Shared);

impl Wire for Tap {
    fn connect(&mut self) -> Result<(), String> {
        self.1
            .lock()
            .unplugged
            .map_or(Ok(()), |why| Err(why.into()))
    }

    fn now_ns(&self) -> u64 {
        self.0.now_ns() + self.1.lock().preemption_ns
    }

    fn send(&mut self, frame: &[u8]) {
        let mut state = self.1.lock();
        if state.unplugged.is_none() {
            state.sent.push((self.0.now_ns(), frame.to_vec()));
            self.0.send(frame);
        }
    }

    fn receive(&mut self, buffer: &mut [u8]) -> Option<usize> {
        let mut state = self.1.lock();
        let intruder = state.intruders.pop_front();
        let mut frame =
            intruder.or_else(|| self.0.receive(buffer).map(|n| buffer[..n].to_vec()))?;
        if let Some(tamper) = &mut state.tamper {
            tamper(&mut frame);
        }
        let length = frame.len();
        buffer[..length].copy_from_slice(&frame);
        state.replies.push(frame);
        Some(length)
    }

    fn sleep(&mut self, until_ns: u64) {
        self.0.sleep(until_ns);
        self.1.lock().now_ns = self.0.now_ns();
    }

    fn await_cycle(&mut self, until_ns: u64) {
        let mut state = self.1.lock();
        self.0
            .await_cycle(until_ns + std::mem::take(&mut state.oversleep_ns));
        (state.now_ns, state.preemption_ns) = (self.0.now_ns(), 0);
    }
}

pub struct Rig {
    shared: Shared,
    thread: Option<JoinHandle<()>>,
    /// The first axis's, and the others'.
    pub sim: SimHandle,
    pub other_sims: Vec<SimHandle>,
}

impl Rig {
    /// A bus that has taken its first step, and sent nothing yet.
    pub fn new(toml: &str) -> Self {
        let (config, wire, mut sims) = build(toml);
        let (shared, sim) = (Shared::default(), sims.remove(0));
        let pilot = || Pilot::new(config.bus.cycle_s());
        shared.lock().pilot = pilot();
        shared.lock().other_pilots = sims.iter().map(|_| pilot()).collect();
        let (tap, client) = (Box::new(Tap(wire, shared.clone())), Client(shared.clone()));
        let thread = Some(spawn(tap, &config, client).unwrap());
        drop(shared.wait_for(|state| state.is_held));
        Self {
            shared,
            thread,
            sim,
            other_sims: sims,
        }
    }

    /// A bus that is in OP at the first attempt.
    pub fn operational(toml: &str) -> Self {
        let rig = Self::new(toml);
        rig.until(|state| state.is_fresh() || !state.failures().is_empty());
        assert_eq!(rig.state().failures(), [""; 0]);
        rig
    }

    /// A bus whose slider cruises at 0.2 m/s.
    pub fn cruising(toml: &str) -> Self {
        let rig = Self::operational(toml);
        rig.cruise();
        rig
    }

    /// Why a bring-up with this TOML fails.
    pub fn failure(toml: &str) -> String {
        Self::new(toml).next_failure()
    }

    pub fn next_failure(&self) -> String {
        let known = self.state().failures().len();
        self.until(move |state| state.failures().len() > known);
        self.state().failures().remove(known)
    }

    pub fn cruise(&self) {
        self.state().pilots().for_each(|it| it.enable = true);
        self.until(|state| {
            state.pilot.is_enabled() && state.other_pilots.iter().all(Pilot::is_enabled)
        });
        self.state().pilots().for_each(|it| it.cruise_m_per_s = 0.2);
        self.run(400);
        self.assert_cruising();
    }

    #[track_caller]
    pub fn assert_cruising(&self) {
        for sim in [&self.sim].into_iter().chain(&self.other_sims) {
            let now = sim.snapshot();
            assert!(now.enabled && now.refusals == 0, "{now:?}");
            assert!((now.velocity_m_per_s - 0.2).abs() < 1e-3, "{now:?}");
        }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.shared.lock()
    }

    pub fn inject(&self, kind: FaultKind, cycles: u32) {
        self.sim.inject(Fault { kind, cycles }).unwrap();
    }

    /// Lets the bus run until `goal` holds after a step, or the thread ends.
    #[track_caller]
    pub fn until(&self, goal: impl Fn(&State) -> bool + Send + 'static) {
        let limit = {
            let mut state = self.state();
            let limit = state.ticks.len() + MAX_STEPS;
            state.goal = Some(Box::new(move |state| {
                state.ticks.len() >= limit || goal(state)
            }));
            state.is_held = false;
            limit
        };
        let state = self
            .shared
            .wait_for(|state| state.is_held || state.has_ended);
        assert!(state.ticks.len() < limit, "never: {:?}", state.reports);
    }

    /// Lets the bus take `steps`, and returns them.
    pub fn run(&self, steps: usize) -> Vec<Tick> {
        let start = self.state().ticks.len();
        self.until(move |state| state.ticks.len() == start + steps);
        self.state().ticks[start..].to_vec()
    }

    /// Tells the bus to finish, and waits for its thread.
    pub fn finish(&mut self) {
        let mut state = self.state();
        (state.is_finished, state.is_held) = (true, false);
        drop(state);
        drop(self.shared.wait_for(|state| state.has_ended));
        if let Some(thread) = self.thread.take() {
            assert!(thread.join().is_ok() || std::thread::panicking());
        }
    }
}

impl Drop for Rig {
    fn drop(&mut self) {
        self.finish();
    }
}

#[track_caller]
pub fn assert_says(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "{phrase:?} is not in {text:?}");
    }
}
