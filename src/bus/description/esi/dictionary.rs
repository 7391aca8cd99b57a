//! A `<Dictionary>` element: data types, and objects made of them.

use std::collections::HashMap;

use super::xml::{self, Element};
use crate::bus::description::dictionary::{Access, Dictionary, Variable};
use crate::config::Object;

/// Real drives have a few thousand. Objects share types, so a small file can ask for millions.
const MAX_VARIABLES: usize = 250_000;
/// A longer default is a text or a table, which nothing here needs.
const MAX_DEFAULT_BYTES: usize = 256;

/// One subindex, as a data type declares it.
struct Member<'a> {
    subindex: u8,
    bits: u32,
    /// `None` for an element of an array.
    name: Option<&'a str>,
    flags: Option<&'a Element>,
}

type Types<'a> = HashMap<&'a str, &'a Element>;

/// All objects of `dictionaries`, if they have any. `index` reads an object's `<Index>`.
pub fn read<'a>(
    dictionaries: impl Iterator<Item = &'a Element>,
    index: impl Fn(&Element) -> Result<u16, String>,
) -> Result<Option<Dictionary>, String> {
    let mut dictionary = Dictionary::default();
    let mut variables = 0;
    for element in dictionaries {
        let types = element.all_at("DataTypes", "DataType");
        let types: Types = types.map(|it| (it.text_at("Name"), it)).collect();
        for object in element.all_at("Objects", "Object") {
            let index = index(object.required("Index")?)?;
            let (members, is_simple) = members(object, &types)?;
            variables += members.len();
            if variables > MAX_VARIABLES {
                return Err(element.error(&format!("has more than {MAX_VARIABLES} variables")));
            }
            let infos: Vec<_> = object.all_at("Info", "SubItem").collect();
            for (position, member) in members.iter().enumerate() {
                let described = match is_simple {
                    true => Some(object),
                    false if infos.len() == members.len() => Some(infos[position]),
                    false => info_by_name(&infos, member, position),
                };
                let variable = variable(member, object, described.and_then(|it| it.at("Info")));
                dictionary.insert(Object::new(index, member.subindex), variable);
            }
        }
    }
    Ok((variables > 0).then_some(dictionary))
}

/// An object's subindices, and whether it is a single value.
fn members<'a>(object: &'a Element, types: &Types<'a>) -> Result<(Vec<Member<'a>>, bool), String> {
    let kind = types.get(object.text_at("Type"));
    let mut members = Vec::new();
    for item in kind.into_iter().flat_map(|kind| kind.all("SubItem")) {
        let bits: u32 = bits(item, types)?;
        let flags = item.at("Flags");
        let array = types
            .get(item.text_at("Type"))
            .and_then(|it| it.at("ArrayInfo"));
        match (item.number_at("SubIdx")?, array) {
            (Some(subindex), _) => members.push(Member {
                subindex,
                bits,
                name: Some(item.text_at("Name")),
                flags,
            }),
            (None, Some(array)) => {
                // Subindex 0 is the length, whatever the bound says.
                let first = array.number_at::<u8>("LBound")?.unwrap_or(1).max(1);
                let count: u32 = array.required("Elements")?.number()?;
                members.extend((first..=u8::MAX).zip(0..count).map(|(subindex, _)| Member {
                    subindex,
                    bits: bits / count,
                    name: None,
                    flags,
                }));
            }
            (None, None) => {}
        }
        if members.len() > 512 {
            return Err(item.error("is beyond the 256 subindices of an object"));
        }
    }
    let is_simple = members.is_empty();
    if is_simple {
        members.push(Member {
            subindex: 0,
            bits: bits(object, types)?,
            name: None,
            flags: None,
        });
    }
    Ok((members, is_simple))
}

/// The width of an object or of one of its items, or else that of its type.
fn bits(element: &Element, types: &Types) -> Result<u32, String> {
    let of_type = || types.get(element.text_at("Type"))?.at("BitSize");
    let size = element.at("BitSize").or_else(of_type);
    size.ok_or_else(|| element.error("lacks <BitSize>"))?
        .number()
}

/// Where an object describes only some subindices, a record's go by name and an array's by order.
fn info_by_name<'a>(
    infos: &[&'a Element],
    member: &Member,
    position: usize,
) -> Option<&'a Element> {
    match member.name {
        Some(name) => infos.iter().find(|it| it.text_at("Name") == name).copied(),
        None => infos.get(position).copied(),
    }
}

fn variable(member: &Member, object: &Element, info: Option<&Element>) -> Variable {
    let flag = |name| {
        let own = member.flags.and_then(|it| it.at(name));
        own.or_else(|| object.at("Flags")?.at(name))
    };
    let access = flag("Access");
    let restriction = access.and_then(|it| it.attribute("WriteRestrictions"));
    let mapping = flag("PdoMapping").map_or("", Element::text);
    let mut variable = Variable {
        bits: member.bits,
        access: match access.map(|it| it.text().to_ascii_lowercase()).as_deref() {
            None | Some("ro" | "const") => Access::ReadOnly,
            Some("wo") => Access::WriteOnly,
            _ if restriction.is_some_and(|it| it.eq_ignore_ascii_case("PreOP")) => {
                Access::WriteInPreOp
            }
            _ => Access::ReadWrite,
        },
        maps_to_outputs: mapping.contains(['R', 'r']),
        maps_to_inputs: mapping.contains(['T', 't']),
        default: None,
    };
    let bytes = variable.bytes();
    if bytes <= MAX_DEFAULT_BYTES {
        variable.default = info.and_then(|info| default(info, bytes));
    }
    variable
}

/// A default that cannot be read is left out: the device knows its own.
fn default(info: &Element, bytes: usize) -> Option<Vec<u8>> {
    let from_number = |text| xml::number(text).map(|it| it.to_le_bytes().to_vec());
    let mut value = match (info.at("DefaultData"), info.at("DefaultString")) {
        (Some(data), _) => xml::hex_bytes(data.text()).or_else(|| from_number(data.text()))?,
        (None, Some(string)) => string.text().into(),
        (None, None) => from_number(info.text_at("DefaultValue"))?,
    };
    value.resize(bytes, 0);
    Some(value)
}
