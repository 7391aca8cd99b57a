//! Asking the kernel to treat the bus thread as real-time. What it refuses becomes a warning.

use std::io;
use std::num::NonZeroU64;

use rustix::mm::{MlockAllFlags, mlockall};
use rustix::process::{Resource, getrlimit};
use rustix::thread::{CpuSet, sched_setaffinity, set_current_timer_slack};
use thread_priority::{
    NormalThreadSchedulePolicy, RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy,
    set_thread_priority_and_policy, thread_native_id,
};

use crate::config::BusSettings;

const DEFAULT_PRIORITY: u8 = 80;
/// More stack than the cycle needs, even with the search for a stop on it.
const STACK_TO_TOUCH: usize = 1024 * 1024;

/// Sets the calling thread up as `bus` asks, and returns a warning for each refusal.
pub fn enter(bus: &BusSettings) -> Vec<String> {
    let mut warnings = Vec::new();
    // Without real-time priority the kernel may otherwise add 50 µs to every sleep.
    let _ = set_current_timer_slack(NonZeroU64::new(1));
    if let Some(cpu) = bus.cpu
        && let Err(error) = pin_to(cpu)
    {
        warnings.push(format!(
            "the bus thread cannot be pinned to CPU {cpu} ({error}); check bus.cpu against `lscpu`"
        ));
    }
    if locks_memory(bus)
        && let Err(error) = lock_memory()
    {
        warnings.push(format!(
            "memory cannot be locked ({error}), so paging may delay a cycle; use the systemd \
             unit, or set `ulimit -l unlimited`"
        ));
    }
    let default_priority = if bus.is_virtual() {
        0
    } else {
        DEFAULT_PRIORITY
    };
    let priority = bus.priority.unwrap_or(default_priority);
    if priority > 0 && !take_priority(priority) {
        warnings.push(format!(
            "the bus thread cannot take SCHED_FIFO priority {priority}, so other work may delay \
             a cycle; use the systemd unit, grant CAP_SYS_NICE, or set `ulimit -r {priority}`"
        ));
    }
    warnings
}

fn pin_to(cpu: usize) -> io::Result<()> {
    if cpu >= CpuSet::MAX_CPU {
        return Err(io::ErrorKind::InvalidInput.into());
    }
    let mut cpus = CpuSet::new();
    cpus.set(cpu);
    Ok(sched_setaffinity(None, &cpus)?)
}

/// Gives the calling thread a SCHED_FIFO priority, and says whether the kernel allowed it.
pub fn take_priority(priority: u8) -> bool {
    let fifo = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    priority.try_into().is_ok_and(|value| {
        let priority = ThreadPriority::Crossplatform(value);
        set_thread_priority_and_policy(thread_native_id(), priority, fifo).is_ok()
    })
}

/// A thread inherits the policy of the one that starts it, and may be started by the bus thread.
pub fn give_up_priority() {
    let normal = ThreadSchedulePolicy::Normal(NormalThreadSchedulePolicy::Other);
    let _ = set_thread_priority_and_policy(thread_native_id(), ThreadPriority::Min, normal);
}

fn locks_memory(bus: &BusSettings) -> bool {
    bus.lock_memory.unwrap_or(!bus.is_virtual())
}

/// Brings in every page that the process has so far: the program, its rings and its buffers. The
/// first touch of a page can take longer than a cycle. This is for when the buffers have been
/// made but few threads have, since it fills their stacks too.
pub fn prefault(bus: &BusSettings) {
    if locks_memory(bus) {
        // `enter` meets the same refusal, and warns of it.
        let _ = mlockall(MlockAllFlags::CURRENT);
    }
}

/// Locks further pages as they are first used, so that idle stacks and arenas cost nothing.
fn lock_memory() -> io::Result<()> {
    let mut flags = MlockAllFlags::CURRENT | MlockAllFlags::ONFAULT;
    // Under a limit, locking future pages would one day make an allocation fail.
    if getrlimit(Resource::Memlock).current.is_none() {
        flags |= MlockAllFlags::FUTURE;
    }
    mlockall(flags)?;
    touch_stack();
    Ok(())
}

#[inline(never)]
fn touch_stack() {
    std::hint::black_box(&mut [0u8; STACK_TO_TOUCH]);
}
