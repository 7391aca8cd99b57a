//! The daemon's log. A thread of its own writes it, and lines are dropped rather than waited
//! for, so a stalled reader holds up nobody.

use std::fmt::Debug;
use std::io::{IsTerminal, Write};
use std::os::unix::net::UnixDatagram;

use tracing::field::{Field, Visit};
use tracing::{Event, Level, Subscriber};
use tracing_appender::non_blocking::{NonBlocking, NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::filter::LevelFilter;
use tracing_subscriber::layer::{Context, SubscriberExt};
use tracing_subscriber::{EnvFilter, Layer};

const JOURNAL_SOCKET: &str = "/run/systemd/journal/socket";
const BACKLOG_LINES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum LogFormat {
    /// Structured entries if standard error is the journal, else text
    Auto,
    Text,
    /// An object a line
    Json,
}

/// Starts the log. Dropping the guard writes what is left of it.
pub fn start(format: LogFormat) -> WorkerGuard {
    let writer = NonBlockingBuilder::default()
        .buffered_lines_limit(BACKLOG_LINES)
        .thread_name("log");
    let lines = tracing_subscriber::fmt::layer().with_target(false);
    let (layer, guard) =
        if let Some(journal) = Journal::behind_stderr().filter(|_| format == LogFormat::Auto) {
            let (writer, guard) = writer.finish(journal);
            (JournalLayer(writer).boxed(), guard)
        } else {
            let is_terminal = std::io::stderr().is_terminal();
            let (writer, guard) = writer.finish(std::io::stderr());
            let layer = match format {
                LogFormat::Json => lines.json().flatten_event(true).with_writer(writer).boxed(),
                _ => lines.with_ansi(is_terminal).with_writer(writer).boxed(),
            };
            (layer, guard)
        };
    let filter = EnvFilter::builder()
        .with_default_directive(LevelFilter::INFO.into())
        .from_env_lossy();
    // Not `init()`: that would let in the `log` crate, which ethercrab uses inside the cycle.
    let _ = tracing::subscriber::set_global_default(
        tracing_subscriber::registry().with(layer).with(filter),
    );
    guard
}

/// Says why the program ends. It needs no running log, and `RUST_LOG` cannot hide it.
pub fn report_fatal(message: &str) {
    // Without this prefix, the journal files a line as information (sd-daemon(3)).
    let prefix = if is_stderr_the_journal() { "<3>" } else { "" };
    for line in message.lines() {
        let _ = writeln!(std::io::stderr(), "{prefix}{line}");
    }
}

pub fn is_stderr_the_journal() -> bool {
    rustix::fs::fstat(std::io::stderr()).is_ok_and(|stderr| {
        std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", stderr.st_dev, stderr.st_ino))
    })
}

/// journald's native socket, where each write is one entry.
struct Journal(UnixDatagram);

impl Journal {
    fn behind_stderr() -> Option<Self> {
        let is_there = is_stderr_the_journal() && std::fs::exists(JOURNAL_SOCKET).unwrap_or(false);
        UnixDatagram::unbound().ok().filter(|_| is_there).map(Self)
    }
}

impl Write for Journal {
    fn write(&mut self, entry: &[u8]) -> std::io::Result<usize> {
        self.0.send_to(entry, JOURNAL_SOCKET)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

/// tracing-journald sends from the thread that logs, and would block it on a slow journal.
struct JournalLayer(NonBlocking);

impl<S: Subscriber> Layer<S> for JournalLayer {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let mut entry = JournalEntry::default();
        event.record(&mut entry);
        let _ = self
            .0
            .clone()
            .write_all(entry.finish(*event.metadata().level()).as_bytes());
    }
}

/// Each field goes into the entry under its own name, and into the message for people.
#[derive(Default)]
struct JournalEntry {
    message: String,
    inline_fields: String,
    fields: String,
}

impl JournalEntry {
    fn add(&mut self, name: &str, value: &str, shown: &str) {
        let one_line = |text: &str| text.replace('\n', " ");
        if name == "message" {
            self.message = one_line(value);
        } else {
            self.inline_fields += &format!(" {name}={}", one_line(shown));
            self.fields += &format!("{}={}\n", name.to_uppercase(), one_line(value));
        }
    }

    fn finish(self, level: Level) -> String {
        let priority = match level {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let Self {
            message,
            inline_fields,
            fields,
        } = self;
        format!(
            "PRIORITY={priority}\nSYSLOG_IDENTIFIER=stillpoint\nMESSAGE={message}{inline_fields}\n{fields}"
        )
    }
}

impl Visit for JournalEntry {
    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field.name(), value, &format!("{value:?}"));
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        let value = format!("{value:?}");
        self.add(field.name(), &value, &value);
    }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, pipe};

    use super::*;

    #[test]
    fn a_journal_entry_has_a_field_for_each_value_and_no_value_can_forge_one() {
        let (mut journal, socket) = pipe().unwrap();
        let (writer, guard) = tracing_appender::non_blocking(socket);
        let subscriber = tracing_subscriber::registry().with(JournalLayer(writer));
        tracing::subscriber::with_default(subscriber, || {
            tracing::warn!(id = "a\nPRIORITY=0", distance_m = 0.25, "move");
        });
        drop(guard);
        let mut entry = String::new();
        journal.read_to_string(&mut entry).unwrap();
        assert_eq!(
            entry,
            "PRIORITY=4\nSYSLOG_IDENTIFIER=stillpoint\n\
             MESSAGE=move id=\"a\\nPRIORITY=0\" distance_m=0.25\n\
             ID=a PRIORITY=0\nDISTANCE_M=0.25\n"
        );
    }
}
