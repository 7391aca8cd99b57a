//! Why a file gives no recording.

/// The largest file that is read.
pub(super) const MOST_BYTES: u64 = 1 << 30;
/// The most lines that it may have.
pub(super) const MOST_LINES: usize = 20_000_000;
/// The memory and the processor time that unpacking a workbook may take.
pub(super) const WORKBOOK_BYTES: u64 = 512 << 20;
pub(super) const WORKBOOK_SECONDS: u64 = 20;

/// Why a file gives no recording. Each ambiguity names the option that settles it.
#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("{0}")]
    Io(#[from] std::io::Error),
    #[error("the file is larger than the {} MiB that can be read: cut it to the ring-down", MOST_BYTES >> 20)]
    TooLarge,
    #[error(
        "the file has more than the {MOST_LINES} lines that can be read: cut it to the ring-down"
    )]
    TooManyLines,
    #[error(
        "the workbook takes more than {} MiB of memory or {WORKBOOK_SECONDS} s to unpack: save the measurement's sheet as CSV",
        WORKBOOK_BYTES >> 20
    )]
    WorkbookTooLarge,
    /// The refusal of the process that unpacked it.
    #[error("{0}")]
    Workbook(String),
    #[error("the file is empty")]
    Empty,
    #[error("the file has more than the {} samples that can be read: cut it to the ring-down", 2 * MOST_LINES)]
    TooManySamples,
    #[error("the file is {0}: export the measurement as CSV, WAV, UFF 58 or a workbook")]
    Binary(&'static str),
    #[error("the file is not a readable {format}: {why}")]
    Damaged { format: &'static str, why: String },
    #[error(
        "the UFF file holds no time response in a data set 58: export the signal over time, and not a spectrum or an FRF"
    )]
    UffWithoutTime,
    #[error(
        "the rows run over a frequency, in {0}: export the signal over time, and not a spectrum"
    )]
    Spectrum(String),
    #[error("choose the {what} with `{option}` among {choices}")]
    Choice {
        what: &'static str,
        option: &'static str,
        choices: String,
    },
    #[error(
        "`--channel` is for channels that take turns in the rows, and this file has none: use `--column`"
    )]
    NoChannels,
    #[error(
        "each time occurs {0} times, and the values take turns like those of {0} channels: give each channel a column of its own, or its name in each row"
    )]
    Interleaved(usize),
    #[error(
        "the file holds no table of numbers: expected a line for each sample, with its time and its value"
    )]
    NoTable,
    #[error(
        "`{0}` may be one number with a decimal comma, or two numbers: say `--separator none` or `--separator comma`"
    )]
    Comma(String),
    #[error(
        "line {line}: in `{cell}` the mark may start a fraction or a group of thousands: say `--decimal point` or `--decimal comma`"
    )]
    Grouping { line: usize, cell: String },
    #[error("line {line}: `{cell}` in {column} is not a number such as -1.5, -1,5 or 2e-3")]
    NotANumber {
        line: usize,
        column: String,
        cell: String,
    },
    #[error("several columns may be the {role}: choose with `{option}` among {columns}")]
    WhichColumn {
        role: &'static str,
        option: &'static str,
        columns: String,
    },
    #[error("`{option} {wanted}` is no column of numbers: choose among {columns}")]
    NoSuchColumn {
        option: &'static str,
        wanted: String,
        columns: String,
    },
    #[error(
        "the only numbers, in {0}, rise like a time: the column of the signal is missing or empty"
    )]
    NoSignal(String),
    #[error("`{0}` carries a unit: cells must hold bare numbers, with the unit in the header")]
    UnitInCell(String),
    #[error(
        "no column holds the time: give the sample rate with `--rate-hz`, or name the column with `--time-column`"
    )]
    NoTime,
    #[error(
        "the time in {column} advances by {step} a row, and its unit is not stated: say `--time-unit s`, `ms`, `us`, `ns` or `min`, or give `--rate-hz` if it counts samples"
    )]
    TimeUnit { column: String, step: f64 },
    #[error(
        "line {line}: the time turns back from {from} to {to}: keep one measurement in the file, or give `--rate-hz`"
    )]
    TimeTurnsBack { line: usize, from: f64, to: f64 },
    #[error(
        "the time jumps from {from} to {to}, where a row takes {step}: cut the file there, or give `--rate-hz` if no samples are missing"
    )]
    TimeJumps { from: f64, to: f64, step: f64 },
    #[error(
        "{missing} of {rows} values in {column} are missing, but at most a tenth may be, and {most} in a row"
    )]
    Gaps {
        missing: usize,
        rows: usize,
        most: usize,
        column: String,
    },
    #[error("the record is too short: it has {0} rows of numbers")]
    TooFewRows(usize),
}

impl ReadError {
    pub(super) fn damaged(format: &'static str, why: impl ToString) -> Self {
        let why = why.to_string().replace(char::is_control, " ");
        Self::Damaged { format, why }
    }
}

/// Names from the file, for a message.
pub(super) fn listed(names: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    shortened(
        names
            .into_iter()
            .map(|name| format!("`{}`", quoted(name.as_ref()))),
    )
}

/// The first items of a list, and how many more there are.
pub(super) fn shortened(mut items: impl Iterator<Item = String>) -> String {
    let first = items.by_ref().take(20).collect::<Vec<_>>().join(", ");
    match items.count() {
        0 => first,
        more => format!("{first} and {more} more"),
    }
}

/// Text from the file, made short and harmless enough for a message.
pub(super) fn quoted(text: &str) -> String {
    let printable = text.chars().map(|c| if c.is_control() { ' ' } else { c });
    printable.take(40).collect()
}
