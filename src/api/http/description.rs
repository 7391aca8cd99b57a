//! Completes the OpenAPI description with what the handlers do not say about themselves.

use utoipa::openapi::path::{Operation, Parameter, ParameterBuilder, ParameterIn, PathItem};
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{InfoBuilder, OpenApi, Required, SecurityRequirement};
use utoipa::{PartialSchema, ToSchema};

use super::context::ErrorBody;

fn parameter(name: &str, place: ParameterIn, required: Required, meaning: &str) -> Parameter {
    let parameter = ParameterBuilder::new()
        .name(name)
        .parameter_in(place)
        .required(required);
    parameter
        .description(Some(meaning))
        .schema(Some(String::schema()))
        .build()
}

fn commands(item: &mut PathItem) -> impl Iterator<Item = &mut Operation> {
    [&mut item.post, &mut item.put, &mut item.delete]
        .into_iter()
        .flatten()
}

/// `whole` has the routes of the whole machine, and `of_axis` those that each axis has as well.
pub fn complete(whole: OpenApi, mut of_axis: OpenApi) -> OpenApi {
    for PathItem {
        get,
        post,
        put,
        delete,
        ..
    } in of_axis.paths.paths.values_mut()
    {
        for operation in [get, post, put, delete].into_iter().flatten() {
            operation.operation_id = operation.operation_id.take().map(|id| format!("axis_{id}"));
            let axis = parameter(
                "axis",
                ParameterIn::Path,
                Required::True,
                "A name from /v1/axes",
            );
            operation
                .parameters
                .get_or_insert_default()
                .push(axis.into());
        }
    }
    let mut description = whole.nest("/v1/axes/{axis}", of_axis);
    for operation in description.paths.paths.values_mut().flat_map(commands) {
        let meaning = "One word that names the client, for the rule that one commands at a time. Without it, the client's address does.";
        let client = parameter(
            "Stillpoint-Client",
            ParameterIn::Header,
            Required::False,
            meaning,
        );
        operation
            .parameters
            .get_or_insert_default()
            .push(client.into());
    }
    description.info = InfoBuilder::new()
        .title("stillpoint")
        .version(env!("CARGO_PKG_VERSION"))
        .description(Some(env!("CARGO_PKG_DESCRIPTION")))
        .build();
    let components = description.components.get_or_insert_default();
    components.add_security_scheme(
        "token",
        SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
    );
    let mut schemas = vec![(
        ErrorBody::name().into_owned(),
        <ErrorBody as utoipa::PartialSchema>::schema(),
    )];
    ErrorBody::schemas(&mut schemas);
    components.schemas.extend(schemas);
    let with_token = SecurityRequirement::new("token", Vec::<String>::new());
    description.security = Some(vec![SecurityRequirement::default(), with_token]);
    description
}
