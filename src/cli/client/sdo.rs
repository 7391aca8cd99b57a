//! `stillpoint sdo`: reads or writes an object of a running daemon's drive.

use super::common::{Common, finite, named};
use crate::api::http::{ObjectValue, ObjectWrite};
use crate::config::{Object, ValueType};
use crate::failure::Failure;
use crate::service::name_of;

#[derive(clap::Args)]
pub struct SdoArgs {
    /// Index and subindex in hex, as in 0x6085 or 0x6099:01
    object: Object,
    /// Write this number, in decimal or as 0x…; every axis must be disabled
    #[arg(value_parser = decimal_or_hex, requires = "value_type")]
    value: Option<f64>,
    /// The object's type
    #[arg(long = "type", short = 't', value_name = "TYPE", value_parser = named::<ValueType, 7>(["i8", "u8", "i16", "u16", "i32", "u32", "f32"]))]
    value_type: Option<ValueType>,
    /// Write these bytes, in hex and in their order on the wire
    #[arg(long, value_name = "HEX", conflicts_with_all = ["value", "value_type"])]
    data: Option<String>,
    #[command(flatten)]
    common: Common,
}

fn decimal_or_hex(text: &str) -> Result<f64, String> {
    match text.strip_prefix("0x") {
        Some(digits) => u32::from_str_radix(digits, 16)
            .map(f64::from)
            .map_err(|error| error.to_string()),
        None => finite(text),
    }
}

pub fn run(args: SdoArgs) -> Result<(), Failure> {
    let (remote, route) = (&args.common.remote, format!("/v1/objects/{}", args.object));
    let answer = match (args.value, args.data, args.value_type) {
        (None, None, None) => remote.get(&route)?,
        (None, None, Some(kind)) => remote.get(&format!("{route}?type={}", name_of(kind)))?,
        (value, data, value_type) => remote.put(
            &route,
            &ObjectWrite {
                value_type,
                value,
                data,
            },
        )?,
    };
    answer.show(args.common.json, print_object);
    Ok(())
}

fn print_object(
    ObjectValue {
        object,
        data,
        value,
    }: &ObjectValue,
) {
    match value {
        Some(value) => say!("{object} = {value} (bytes {data})"),
        None => say!("{object} = bytes {data}"),
    }
}
