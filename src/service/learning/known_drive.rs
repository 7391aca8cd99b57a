//! Which drive an absolute zero was found with. Another drive may come with another encoder.

use serde::{Deserialize, Serialize};

use crate::motion::DriveIdentity;

const FORMAT_VERSION: u32 = 1;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct KnownDrive {
    version: u32,
    vendor_id: u32,
    product_code: u32,
    pub serial_number: u32,
    zero_counts: i32,
}

impl KnownDrive {
    pub fn new(identity: DriveIdentity, zero_counts: i32) -> Self {
        Self {
            version: FORMAT_VERSION,
            vendor_id: identity.vendor_id,
            product_code: identity.product_code,
            serial_number: identity.serial_number,
            zero_counts,
        }
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        match serde_json::from_str(&crate::text::decode(bytes)) {
            Ok(
                known @ Self {
                    version: FORMAT_VERSION,
                    ..
                },
            ) => Ok(known),
            Ok(Self { version, .. }) => Err(format!("its format is version {version}")),
            Err(error) => Err(error.to_string()),
        }
    }

    /// A zero that has been edited since was found with the present drive.
    pub fn vouches_for(self, present: Self) -> bool {
        self == present || self.zero_counts != present.zero_counts
    }
}
