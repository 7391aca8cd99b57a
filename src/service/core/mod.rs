//! The service without its thread: requests, cycles and finished jobs in, an outbox of effects out.

mod actions;
mod handling;
mod polling;
mod queries;
mod routing;

use super::axis::{Axis, MachineView, Now, Workload};
use super::control::Control;
use super::effects::{Effect, Outbox};
use super::learning::{Learning, Store};
use super::pacing::VirtualClock;
use super::procedures::{Jogs, Probes};
use super::queue::{MoveState, Queue, Records};
use super::replan::{Planning, Takeovers};
use super::telemetry::Telemetry;
use super::transfers::Transfers;
use super::waits::Waiter;
use crate::config::Config;
use crate::motion::{MAX_AXES, Parameters};

#[derive(Clone, Copy, PartialEq)]
enum Life {
    Running,
    ShuttingDown,
    /// A thread has panicked, so nothing moves again.
    Alarmed,
    /// The real-time thread has panicked, and nothing more will be heard of the axes.
    CycleThreadGone,
}

/// The parts that each axis has for itself.
struct Station {
    axis: Axis,
    control: Control,
    learning: Learning,
}

/// The parts that serve all axes. They read the stations through a [`MachineView`].
#[derive(Default)]
struct Parts {
    queue: Queue,
    records: Records,
    planning: Planning,
    takeovers: Takeovers,
    jogs: Jogs,
    probes: Probes,
    transfers: Transfers,
    store: Option<Store>,
}

pub struct Service {
    /// The config as loaded at the start. A reload changes only the axes' own copies.
    config: Config,
    run: String,
    life: Life,
    now: Now,
    commands_sent: u64,
    stations: Vec<Station>,
    parts: Parts,
    /// Derived from `parts`, and cached because every cycle needs it.
    workloads: [Workload; MAX_AXES],
    waiters: Vec<Waiter>,
    telemetry: Telemetry,
    clock: Option<VirtualClock>,
    out: Outbox,
}

fn view<'a>(stations: &'a [Station], workloads: &[Workload], now: Now) -> MachineView<'a> {
    let each = stations.iter().zip(workloads);
    let axes = each.map(|(it, &workload)| it.axis.view(&it.control, &it.learning, workload));
    MachineView {
        now,
        axes: axes.collect(),
    }
}

impl Parts {
    fn workloads(&self) -> [Workload; MAX_AXES] {
        let (queue, closing) = (&self.queue, self.records.closing_axes());
        let busy = closing | queue.axes_where(|_| true);
        let started = closing | queue.axes_where(MoveState::has_started);
        let ending = closing | queue.axes_where(MoveState::is_given_up);
        let settling = queue.axes_where(|state| matches!(state, MoveState::Settling { .. }));
        std::array::from_fn(|axis| Workload {
            has_moves: busy.contains(axis),
            has_started_moves: started.contains(axis),
            has_ending_moves: ending.contains(axis),
            is_settling: settling.contains(axis),
            reserved_for: (self.probes.is_probing(axis))
                .then_some("a probe is measuring the resonance"),
        })
    }
}

impl Service {
    pub fn new(config: Config, run: String) -> Result<Self, String> {
        let (directory, cycle_s) = (config.state_directory.as_deref(), config.bus.cycle_s());
        let mut store = directory
            .map(|path| Store::open(path, &config))
            .transpose()?;
        let station = |index| {
            let axis = Axis::new(&config, index);
            let saved =
                (store.as_mut()).and_then(|store| store.load_estimate(index, axis.config()));
            Station {
                control: Control::default(),
                learning: Learning::new(index, axis.label(), axis.config(), cycle_s, saved),
                axis,
            }
        };
        Ok(Self {
            run,
            life: Life::Running,
            now: Now {
                cycle: 0,
                started: std::time::Instant::now(),
                cycle_s,
                is_real_time: !config.has_virtual_clock(),
                commands_in_flight: 0,
            },
            commands_sent: 0,
            stations: (0..config.axes.len()).map(station).collect(),
            parts: Parts {
                store,
                ..Parts::default()
            },
            workloads: Default::default(),
            waiters: Vec::new(),
            telemetry: Telemetry::new(cycle_s)?,
            clock: config.has_virtual_clock().then(VirtualClock::default),
            out: Outbox::default(),
            config,
        })
    }

    pub fn parameters(&self) -> Vec<Parameters> {
        let axes = self.view().axes;
        axes.iter().map(|axis| *axis.parameters).collect()
    }

    pub fn outbox(&mut self) -> &mut Outbox {
        &mut self.out
    }

    fn view(&self) -> MachineView<'_> {
        view(&self.stations, &self.workloads, self.now)
    }

    /// Lets the parts work on a view of the machine.
    fn ask<T>(&mut self, work: impl FnOnce(&mut Parts, &MachineView) -> T) -> T {
        let answer = work(
            &mut self.parts,
            &view(&self.stations, &self.workloads, self.now),
        );
        self.workloads = self.parts.workloads();
        answer
    }

    /// Lets the parts work, and carries out what they want done. Returns whether there was any.
    fn tell<E: IntoIterator<Item = Effect>>(
        &mut self,
        work: impl FnOnce(&mut Parts, &MachineView) -> E,
    ) -> bool {
        let effects = self.ask(work);
        self.apply(effects)
    }
}
