//! One ESI file, and the files that it refers to.

use std::fs::File;
use std::io::Read;
use std::path::{Component, Path, PathBuf};

use super::error::EsiError;
use super::xml::{self, Element};
use super::{device, dictionary, slots};
use crate::bus::description::device::{Description, Identity};
use crate::bus::description::dictionary::Dictionary;

/// The largest real files have some tens of MB.
pub(super) const MAX_BYTES: u64 = 256 << 20;
/// Files of modules, or of dictionaries, that are read for one device.
const MAX_REFERENCES: usize = 64;

/// A device that a file describes.
#[derive(Clone, Debug, PartialEq)]
pub struct Listing {
    pub name: String,
    pub identity: Identity,
    /// The bits of the revision that a device must share: the file's `CheckRevisionNo`.
    pub(super) revision_mask: u32,
    /// Among the file's devices.
    position: usize,
}

/// A file that is known to be well-formed.
pub struct EsiFile {
    path: PathBuf,
    text: String,
    /// Of each device and module this has only the `Type`.
    outline: Element,
    pub listings: Vec<Listing>,
}

impl EsiFile {
    pub fn open(path: &Path) -> Result<Self, EsiError> {
        let bytes = read(path)?;
        Self::parse(path, &bytes)
    }

    /// `path` serves for messages, and for finding the files that this one refers to.
    pub fn parse(path: &Path, bytes: &[u8]) -> Result<Self, EsiError> {
        let unusable = |cause| EsiError::unusable(path, cause);
        if let [b'P', b'K', 3, 4, ..] | [0x1F, 0x8B, ..] = bytes {
            return Err(unusable("it is an archive; unpack it first".into()));
        }
        let text = xml::decode(bytes);
        let outline = xml::parse(&text, |parent, name| {
            name == "Type" || !matches!(parent, "Device" | "Module")
        });
        let outline = outline.map_err(unusable)?;
        Ok(Self {
            listings: list(&outline).map_err(unusable)?,
            path: path.into(),
            text,
            outline,
        })
    }

    pub fn describe(&self, listing: &Listing) -> Result<Description, EsiError> {
        (self.build(listing)).map_err(|cause| EsiError::unusable(&self.path, cause))
    }

    fn build(&self, listing: &Listing) -> Result<Description, String> {
        let outline = devices(&self.outline).nth(listing.position);
        let element = (outline.ok_or("it has no such device")?).in_full(&self.text)?;
        let mut description = Description {
            identity: listing.identity,
            name: listing.name.clone(),
            ..device::read(&element)?
        };
        if description.dictionary.is_none() {
            // Vendors often hand out a file without these, and the device can be asked instead.
            let names = element
                .all("Profile")
                .flat_map(|it| it.all("DictionaryFile"));
            let mut paths = names.take(MAX_REFERENCES).map(|it| self.locate(it));
            if let Some(path) = paths.find_map(Result::ok) {
                description.dictionary = read_dictionary(&path).map_err(|it| it.to_string())?;
            }
        }
        if let Some(slots) = element.at("Slots") {
            self.add_slots(slots, &mut description)?;
        }
        Ok(description)
    }

    fn add_slots(&self, slots: &Element, description: &mut Description) -> Result<(), String> {
        let (mut others, mut missing) = (Vec::new(), None);
        for reference in self.outline.all("InfoReference").take(MAX_REFERENCES) {
            match self.locate(reference) {
                Ok(path) if others.iter().any(|other: &Self| other.path == path) => {}
                Ok(path) => others.push(Self::open(&path).map_err(|it| it.to_string())?),
                Err(cause) => missing = Some(cause),
            }
        }
        let modules = std::iter::once(self).chain(&others).flat_map(|file| {
            let root = &file.outline;
            let listed = root.all_at("Descriptions/Modules", "Module");
            (listed.chain(root.all_at("Modules", "Module"))).map(|it| (it, file.text.as_str()))
        });
        slots::add(slots, &modules.collect::<Vec<_>>(), description)?;
        let has_modules = description.slots.iter().any(|it| !it.modules.is_empty());
        match missing {
            Some(cause) if !has_modules && description.pdos.is_empty() => Err(cause),
            _ => Ok(()),
        }
    }

    /// The file that an element names, which must lie in or below this one's folder.
    /// Names are written for Windows: with backslashes, and in any case.
    fn locate(&self, reference: &Element) -> Result<PathBuf, String> {
        let folder = self.path.parent().filter(|it| !it.as_os_str().is_empty());
        let relative = reference.text().replace('\\', "/");
        let descend = |folder: PathBuf, component| match component {
            Component::CurDir => Some(folder),
            Component::Normal(name) => (std::fs::read_dir(folder).ok()?.flatten())
                .find(|entry| entry.file_name().eq_ignore_ascii_case(name))
                .map(|entry| entry.path()),
            _ => None,
        };
        let start = folder.unwrap_or(Path::new(".")).into();
        let path = Path::new(&relative).components().try_fold(start, descend);
        path.filter(|path| path.is_file()).ok_or_else(|| {
            let name = reference.label();
            reference.error(&format!("names {name}, which is not in this file's folder"))
        })
    }
}

fn read(path: &Path) -> Result<Vec<u8>, EsiError> {
    let unusable = |cause| EsiError::unusable(path, cause);
    let metadata = std::fs::metadata(path).map_err(|error| unusable(error.to_string()))?;
    if !metadata.is_file() {
        return Err(unusable("it is not a file".into()));
    }
    if metadata.len() > MAX_BYTES {
        return Err(unusable(format!(
            "it has more than {} MiB",
            MAX_BYTES >> 20
        )));
    }
    read_start(path, metadata.len())
}

/// Up to `limit` bytes of a file.
pub(super) fn read_start(path: &Path, limit: u64) -> Result<Vec<u8>, EsiError> {
    let read = || {
        let file = File::open(path)?;
        let mut bytes = Vec::with_capacity(file.metadata()?.len().min(limit) as usize);
        file.take(limit).read_to_end(&mut bytes).map(|_| bytes)
    };
    read().map_err(|error| EsiError::unusable(path, error))
}

fn read_dictionary(path: &Path) -> Result<Option<Dictionary>, EsiError> {
    let text = xml::decode(&read(path)?);
    xml::parse(&text, |_, _| true)
        .and_then(|root| dictionary::read(root.all("Dictionary"), |index| index.number()))
        .map_err(|cause| EsiError::unusable(path, cause))
}

fn devices(root: &Element) -> impl Iterator<Item = &Element> {
    root.all_at("Descriptions/Devices", "Device")
}

fn list(root: &Element) -> Result<Vec<Listing>, String> {
    match root.name.as_str() {
        "EtherCATInfo" => {}
        "EtherCATModule" => return Ok(Vec::new()),
        _ => return Err(root.error("is not <EtherCATInfo>, with which an ESI file begins")),
    }
    let vendor_id = code(root.required("Vendor/Id")?.number()?);
    let mut listings = Vec::new();
    for (position, device) in devices(root).enumerate() {
        let kind = device.required("Type")?;
        // A passive part, such as an end cap, has no product code.
        let Some(product_code) = kind.number_of("ProductCode")?.map(code) else {
            continue;
        };
        let check = kind.attribute("CheckRevisionNo").unwrap_or_default();
        listings.push(Listing {
            name: kind.label(),
            identity: Identity {
                vendor_id,
                product_code,
                revision: kind.number_of("RevisionNo")?.map_or(0, code),
            },
            revision_mask: match check {
                "EQ" => u32::MAX,
                "LW_EQ" | "LW_EQ_HW_EQ_OR_G" => 0x0000_FFFF,
                "HW_EQ" | "HW_EQ_LW_EQ_OR_G" => 0xFFFF_0000,
                _ => 0,
            },
            position,
        });
    }
    Ok(listings)
}

/// Some tools write a code whose top bit is set as a negative number.
pub(super) fn code(value: i64) -> u32 {
    value as u32
}
