//! TwinCAT Scope's export: each channel has a column of milliseconds and one of values. Each line of
//! the header names a property above the first, and gives it above the second.

use crate::recording::column::Column;
use crate::recording::lines::Separator;

/// Names the columns, if the header is of this kind.
pub(super) fn name(columns: &mut [Column], separator: Separator, header: &[&str]) -> bool {
    // The project has a name too, further up.
    let property = |key: &str| {
        let mut rows = header
            .iter()
            .rev()
            .map(|line| separator.fields(line).collect::<Vec<_>>());
        rows.find(|row| row.first() == Some(&key))
    };
    let is_scope =
        |names: &Vec<&str>| names.get(2) == Some(&"Name") || property("SampleTime[ms]").is_some();
    let Some(names) = property("Name").filter(is_scope) else {
        return false;
    };
    let units = property("Unit").unwrap_or_default();
    for column in columns {
        let name = names.get(column.index).copied().unwrap_or_default();
        let unit = units
            .get(column.index)
            .and_then(|unit| unit.split(['(', ' ']).next());
        column.name = match unit.filter(|unit| !unit.is_empty()) {
            _ if name == "Name" => "time (ms)".to_owned(),
            Some(unit) => format!("{name} ({unit})"),
            None => name.to_owned(),
        };
    }
    true
}
