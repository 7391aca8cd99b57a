//! The routes that read and write an object of an axis's drive.

use axum::extract::Path;
use axum::extract::rejection::PathRejection;
use axum::{Extension, Json};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::context::{Api, Refusal};
use super::extract::{Fields, Options};
use crate::config::{Object, SdoWrite, ValueType};
use crate::motion::ObjectBytes;
use crate::service::{Client, Code, Error, ObjectAccess, Scope};

pub(super) fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::new().routes(routes!(read_object, write_object))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Reading {
    /// `i8`, `u8`, `i16`, `u16`, `i32`, `u32` or `f32`.
    #[serde(rename = "type")]
    #[param(value_type = Option<String>)]
    value_type: Option<ValueType>,
}

/// Either `type` and `value`, or `data`.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ObjectWrite {
    /// `i8`, `u8`, `i16`, `u16`, `i32`, `u32` or `f32`.
    #[serde(rename = "type")]
    #[schema(value_type = Option<String>)]
    pub value_type: Option<ValueType>,
    pub value: Option<f64>,
    /// Bytes in hex, in their order on the wire.
    pub data: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct ObjectValue {
    pub object: String,
    /// Bytes in hex, in their order on the wire.
    pub data: String,
    /// As the type that was given; without one, up to 4 bytes as an unsigned number.
    pub value: Option<f64>,
}

impl ObjectValue {
    fn new(object: Object, bytes: &[u8], value_type: Option<ValueType>) -> Result<Self, Error> {
        if let Some(kind) = value_type.filter(|kind| kind.bytes() != bytes.len()) {
            return Err(Code::InvalidRequest.because(format!(
                "{object} has {} bytes, and that type has {}",
                bytes.len(),
                kind.bytes()
            )));
        }
        let raw = bytes
            .iter()
            .rev()
            .fold(0, |raw, &byte| raw << 8 | u32::from(byte));
        Ok(Self {
            object: object.to_string(),
            data: bytes.iter().map(|byte| format!("{byte:02x}")).collect(),
            value: (1..=4)
                .contains(&bytes.len())
                .then(|| value_type.unwrap_or(ValueType::U32).decode(raw)),
        })
    }
}

fn object_of(path: Result<Path<String>, PathRejection>) -> Result<Object, Error> {
    path.map_err(|error| error.body_text())
        .and_then(|Path(text)| text.parse())
        .map_err(|cause| Code::InvalidRequest.because(cause))
}

async fn transfer(
    api: Api,
    client: Client,
    scope: Scope,
    Object { index, subindex }: Object,
    write: Option<ObjectBytes>,
) -> Result<ObjectBytes, Error> {
    let _place = api.waits.take()?;
    api.service
        .transfer(
            client,
            scope,
            ObjectAccess {
                index,
                subindex,
                write,
            },
        )
        .await
}

/// Read an object of the drive
#[utoipa::path(get, path = "/objects/{object}",
    params(("object" = String, Path, description = "Index and subindex in hex, as in 0x6099:01"), Reading),
    responses((status = OK, body = ObjectValue, description = "What the drive holds"), Refusal))]
async fn read_object(
    api: Api,
    Extension(scope): Extension<Scope>,
    client: Client,
    path: Result<Path<String>, PathRejection>,
    Options(Reading { value_type }): Options<Reading>,
) -> Result<Json<ObjectValue>, Error> {
    let object = object_of(path)?;
    let bytes = transfer(api, client, scope, object, None).await?;
    ObjectValue::new(object, &bytes, value_type).map(Json)
}

/// Write an object of the drive, while every axis is disabled
#[utoipa::path(put, path = "/objects/{object}", request_body = ObjectWrite,
    params(("object" = String, Path, description = "Index and subindex in hex, as in 0x6099:01")),
    responses((status = OK, body = ObjectValue, description = "The drive has taken this"), Refusal))]
async fn write_object(
    api: Api,
    Extension(scope): Extension<Scope>,
    client: Client,
    path: Result<Path<String>, PathRejection>,
    Fields(ObjectWrite {
        value_type,
        value,
        data,
    }): Fields<ObjectWrite>,
) -> Result<Json<ObjectValue>, Error> {
    let object = object_of(path)?;
    let write = SdoWrite {
        object,
        value_type,
        value,
        data,
        complete_access: false,
        transition: Default::default(),
        is_from_esi: false,
    };
    write
        .validate("body")
        .map_err(|cause| Code::InvalidRequest.because(cause))?;
    let bytes = ObjectBytes::try_from(&write.bytes()[..]).map_err(|_| {
        Code::TooLarge.because(format!(
            "at most {} bytes can be written",
            ObjectBytes::new().capacity()
        ))
    })?;
    let written = ObjectValue::new(object, &bytes, value_type)?;
    transfer(api, client, scope, object, Some(bytes)).await?;
    Ok(Json(written))
}
