//! Finding a device's description in a file, or in a folder of them.
//!
//! A folder may hold gigabytes, so it is narrowed down in steps: the start of each file gives its
//! vendor, a text search through that vendor's files gives their product codes, and only the files
//! that have the product are parsed.

use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock, PoisonError};

use super::error::EsiError;
use super::file::{self, EsiFile, Listing};
use super::xml;
use crate::bus::description::device::{Description, Identity};

/// Levels of folders that are searched, which also ends a circle of links.
const MAX_FOLDER_DEPTH: usize = 4;
const MAX_FOLDER_ENTRIES: usize = 100_000;
/// Enough to hold the vendor's id, unless long comments come first.
const HEAD_BYTES: u64 = 8 << 10;

/// A description, and the file that it is from. Its revision may differ from the device's.
#[derive(Clone, Debug)]
pub struct Found {
    pub description: Description,
    pub path: PathBuf,
}

/// What `drive.esi` names.
#[derive(Debug)]
pub struct Library {
    path: PathBuf,
    files: Vec<IndexedFile>,
    /// Answers so far, so that bringing the bus up again reads no file.
    answers: Mutex<Vec<(Identity, Result<Found, EsiError>)>>,
}

#[derive(Debug)]
struct IndexedFile {
    path: PathBuf,
    /// If the start of the file tells.
    vendor_id: Option<u32>,
    product_codes: OnceLock<Result<Vec<u32>, EsiError>>,
}

impl Library {
    /// A single file is checked at once. In a folder, a damaged file matters only to the devices
    /// that it may describe.
    pub fn open(path: &Path) -> Result<Self, EsiError> {
        let mut paths = Vec::new();
        if path.is_dir() {
            let mut entries_left = MAX_FOLDER_ENTRIES;
            collect(path, MAX_FOLDER_DEPTH, &mut entries_left, &mut paths)?;
            if paths.is_empty() {
                return Err(EsiError::unusable(path, "it holds no .xml file"));
            }
            paths.sort();
        } else if EsiFile::open(path)?.listings.is_empty() {
            return Err(EsiError::unusable(path, "it describes no device"));
        } else {
            paths.push(path.into());
        }
        let index = |path: PathBuf| IndexedFile {
            vendor_id: vendor_id(&path),
            path,
            product_codes: OnceLock::new(),
        };
        Ok(Self {
            path: path.into(),
            files: paths.into_iter().map(index).collect(),
            answers: Mutex::default(),
        })
    }

    /// The description with this vendor and product, and the nearest revision.
    pub fn find(&self, identity: Identity) -> Result<Found, EsiError> {
        let mut answers = self.answers.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, answer)) = answers.iter().find(|(asked, _)| *asked == identity) {
            return answer.clone();
        }
        let answer = self.search(identity);
        answers.push((identity, answer.clone()));
        answer
    }

    fn search(&self, identity: Identity) -> Result<Found, EsiError> {
        let describe = |file: &EsiFile, path: &Path, listing: &Listing| {
            Ok(Found {
                description: file.describe(listing)?,
                path: path.into(),
            })
        };
        let is_product = |listing: &&Listing| {
            let revision = identity.revision;
            identity
                == Identity {
                    revision,
                    ..listing.identity
                }
        };
        let (mut revisions, mut damage) = (Vec::new(), None);
        for indexed in self.files.iter().filter(|it| it.may_describe(identity)) {
            let file = match EsiFile::open(&indexed.path) {
                Ok(file) => file,
                Err(error) => {
                    damage.get_or_insert(error);
                    continue;
                }
            };
            for listing in file.listings.iter().filter(is_product) {
                if listing.identity == identity {
                    return describe(&file, &indexed.path, listing);
                }
                revisions.push((listing.clone(), indexed.path.as_path()));
            }
        }
        // The right revision may be in the damaged file, so another must not stand in for it.
        if let Some(error) = damage {
            return Err(error);
        }
        match nearest(&revisions, identity.revision) {
            Some((listing, path)) => describe(&EsiFile::open(path)?, path, listing),
            None => Err(EsiError::NoDevice {
                path: self.path.clone(),
                identity,
                instead: self.alternatives(identity, revisions),
            }),
        }
    }

    /// What there is in place of a device that is not there.
    fn alternatives(&self, identity: Identity, revisions: Vec<(Listing, &Path)>) -> String {
        const SHOWN: usize = 4;
        let mut listings: Vec<_> = revisions.into_iter().map(|(it, _)| it).collect();
        if let ([], [only]) = (&listings[..], &self.files[..]) {
            listings = EsiFile::open(&only.path).map_or(Vec::new(), |file| file.listings);
        }
        if listings.is_empty() {
            let is_vendors = |file: &&IndexedFile| file.vendor_id == Some(identity.vendor_id);
            let (all, own) = (
                self.files.len(),
                self.files.iter().filter(is_vendors).count(),
            );
            let unreadable = self
                .files
                .iter()
                .find_map(|it| it.product_codes.get()?.clone().err());
            let unreadable = unreadable.map_or(String::new(), |error| format!(", and {error}"));
            return format!("of its {all} files, {own} are that vendor's{unreadable}");
        }
        let name = |it: &Listing| format!("{} ({})", it.name, it.identity);
        let names: Vec<_> = listings.iter().take(SHOWN).map(name).collect();
        match listings.len().saturating_sub(SHOWN) {
            0 => format!("it has {}", names.join(", ")),
            more => format!("it has {} and {more} more", names.join(", ")),
        }
    }
}

/// The newest revision that is older than the device, since firmware keeps what it had; failing
/// that, the oldest.
///
/// Where one product code has several names, the revision's low word tells the variants apart, as
/// in Beckhoff's EJ7211-0010 and -0011. Another variant is another device.
fn nearest<T>(revisions: &[(Listing, T)], revision: u32) -> Option<&(Listing, T)> {
    let has_variants = revisions.windows(2).any(|it| it[0].0.name != it[1].0.name)
        && revisions
            .iter()
            .all(|(it, _)| it.identity.revision > 0xFFFF);
    let variant_mask = if has_variants { 0xFFFF } else { 0 };
    let fits =
        |it: &Listing| (it.identity.revision ^ revision) & (it.revision_mask | variant_mask) == 0;
    let fitting = revisions.iter().filter(|(it, _)| fits(it));
    fitting.min_by_key(|(it, _)| {
        let listed = it.identity.revision;
        (listed > revision, listed.abs_diff(revision))
    })
}

impl IndexedFile {
    fn may_describe(&self, identity: Identity) -> bool {
        if self.vendor_id.is_some_and(|id| id != identity.vendor_id) {
            return false;
        }
        let codes = self.product_codes.get_or_init(|| product_codes(&self.path));
        (codes.as_ref()).is_ok_and(|codes| codes.contains(&identity.product_code))
    }
}

fn collect(
    folder: &Path,
    depth: usize,
    entries_left: &mut usize,
    paths: &mut Vec<PathBuf>,
) -> Result<(), EsiError> {
    let entries = match std::fs::read_dir(folder) {
        Ok(entries) => entries,
        Err(error) if depth == MAX_FOLDER_DEPTH => return Err(EsiError::unusable(folder, error)),
        Err(_) => return Ok(()),
    };
    for entry in entries.flatten() {
        *entries_left = entries_left.checked_sub(1).ok_or_else(|| {
            EsiError::unusable(
                folder,
                format!("there are more than {MAX_FOLDER_ENTRIES} files"),
            )
        })?;
        let path = entry.path();
        let is_xml = (path.extension()).is_some_and(|it| it.eq_ignore_ascii_case("xml"));
        if is_xml && path.is_file() {
            paths.push(path);
        } else if depth > 1 && path.is_dir() {
            collect(&path, depth - 1, entries_left, paths)?;
        }
    }
    Ok(())
}

fn vendor_id(path: &Path) -> Option<u32> {
    let head = xml::decode(&file::read_start(path, HEAD_BYTES).ok()?);
    let (before, _) = head.split_once("</Id>")?;
    let closed = format!("{before}</Id></Vendor></EtherCATInfo>");
    let root = xml::parse(&closed, |_, _| true);
    root.ok()?.at("Vendor/Id")?.number().ok().map(file::code)
}

/// Every product code that the text mentions, which may be more than it describes.
fn product_codes(path: &Path) -> Result<Vec<u32>, EsiError> {
    const NAME: &str = "ProductCode";
    let mut bytes = file::read_start(path, file::MAX_BYTES)?;
    if xml::utf_16(&bytes).is_some() {
        bytes = xml::decode(&bytes).into();
    }
    let value_at = |at: usize| {
        let after = &bytes[at + NAME.len()..];
        let mut parts = after[..after.len().min(256)].split(|byte| b"\"'".contains(byte));
        let value = std::str::from_utf8(parts.nth(1)?).ok()?;
        i64::try_from(xml::number(value.trim())?)
            .ok()
            .map(file::code)
    };
    let mentions = memchr::memmem::find_iter(&bytes, NAME);
    Ok(mentions.filter_map(value_at).collect())
}
