//! Keeps systemd told: readiness, a status line, reloads and the watchdog.
//!
//! Without `NOTIFY_SOCKET` in the environment, nothing is sent.

use std::time::Duration;

use sd_notify::NotifyState;

use crate::service::{Handle, MachineStatus, Status, name_of};

const STATUS_INTERVAL: Duration = Duration::from_secs(1);

pub async fn ready() {
    send(|| vec![NotifyState::Ready]).await;
}

pub async fn reloading() {
    send(|| {
        [NotifyState::Reloading]
            .into_iter()
            .chain(NotifyState::monotonic_usec_now())
            .collect()
    })
    .await;
}

pub async fn stopping() {
    send(|| vec![NotifyState::Stopping]).await;
}

async fn send(states: fn() -> Vec<NotifyState<'static>>) {
    off_the_runtime(move || sd_notify::notify(&states())).await;
}

/// Sending blocks while the receiver's queue is full.
async fn off_the_runtime(notify: impl FnOnce() -> std::io::Result<()> + Send + 'static) {
    if let Ok(Err(error)) = tokio::task::spawn_blocking(notify).await {
        tracing::debug!("cannot notify systemd: {error}");
    }
}

/// Keeps the status line current, and feeds the watchdog for as long as the service answers,
/// the real-time thread beats and nothing has panicked.
pub async fn supervise(service: Handle) {
    let watchdog = sd_notify::watchdog_enabled();
    let interval = watchdog.map_or(STATUS_INTERVAL, |timeout| {
        (timeout / 4).min(STATUS_INTERVAL)
    });
    let mut beats = 0;
    let mut shown = String::new();
    while let Ok(status) = service.status().await {
        let has_beaten = std::mem::replace(&mut beats, service.cycle_beats()) != beats;
        if watchdog.is_some() && has_beaten && !service.is_alarmed() {
            send(|| vec![NotifyState::Watchdog]).await;
        }
        let line = status_line(&status);
        if line != shown {
            shown.clone_from(&line);
            off_the_runtime(move || sd_notify::notify(&[NotifyState::Status(&line)])).await;
        }
        tokio::time::sleep(interval).await;
    }
}

fn status_line(status: &MachineStatus) -> String {
    let state = name_of(status.state);
    match &status.error {
        Some(error) => format!("{state}: {error}"),
        None if !status.bus.online => format!("{state}: {}", status.bus.detail),
        None => match &status.axes.0[..] {
            [(_, axis)] => format!("{state} {}", describe(axis)),
            axes => axes.iter().fold(state, |line, (name, axis)| {
                format!("{line} | {name} {}", describe(axis))
            }),
        },
    }
    .replace('\n', " ")
}

fn describe(axis: &Status) -> String {
    format!(
        "at {:.3} mm; resonance {:.2} Hz; {} moves done",
        axis.position_m * 1e3,
        axis.resonance.frequency_hz,
        axis.totals.moves_done,
    )
}
