//! Holds answers against the released OpenAPI description.

use std::sync::LazyLock;

use serde_json::Value;

pub static RELEASED: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(include_str!("files/openapi.json")).unwrap());

/// Asserts that `value` has every key of the released schema called `name`.
#[track_caller]
pub fn assert_is(name: &str, value: &Value) {
    assert_fits(&RELEASED["components"]["schemas"][name], value);
}

/// Asserts that `value` has every key of the route's released answer.
#[track_caller]
pub fn assert_answers(method: &str, route: &str, value: &Value) {
    let answer = &RELEASED["paths"][route][method.to_lowercase()]["responses"]["200"];
    assert_fits(&answer["content"]["application/json"]["schema"], value);
}

/// Asserts that `value` has every key of a schema from a later release's description.
#[track_caller]
pub fn assert_fits_in(description: &Value, schema: &Value, value: &Value) {
    assert_fits(&resolved(description, schema), value);
}

/// The schema with each `$ref` replaced by what it names.
pub fn resolved(description: &Value, schema: &Value) -> Value {
    let inner = |schema| resolved(description, schema);
    match (schema, schema["$ref"].as_str()) {
        (_, Some(reference)) => inner(description.pointer(&reference[1..]).unwrap()),
        (Value::Object(fields), _) => fields.iter().map(|(key, it)| (key, inner(it))).collect(),
        (Value::Array(items), _) => items.iter().map(inner).collect(),
        _ => schema.clone(),
    }
}

#[track_caller]
fn assert_fits(schema: &Value, value: &Value) {
    assert!(schema.is_object(), "0.1.0 has no schema for {value}");
    if let Err(misfit) = check(schema, value) {
        panic!("{misfit}, in {value}");
    }
}

/// Optional keys must be there too, since 0.1.0 sent them as null. Further keys are allowed.
fn check(schema: &Value, value: &Value) -> Result<(), String> {
    let list = |key: &str| schema[key].as_array().into_iter().flatten();
    if let Some(reference) = schema["$ref"].as_str() {
        return check(RELEASED.pointer(&reference[1..]).unwrap(), value);
    }
    list("allOf").try_for_each(|part| check(part, value))?;
    if schema["oneOf"].is_array() && list("oneOf").all(|one| check(one, value).is_err()) {
        return Err(format!("{value} fits none of {}", schema["oneOf"]));
    }
    let has_type = |name: &Value| match name.as_str() {
        Some("null") => value.is_null(),
        Some("boolean") => value.is_boolean(),
        Some("integer") => value.is_i64() || value.is_u64(),
        Some("number") => value.is_number(),
        Some("string") => value.is_string(),
        Some("array") => value.is_array(),
        Some("object") => value.is_object(),
        _ => name.is_null(),
    };
    if !has_type(&schema["type"]) && !list("type").any(has_type) {
        return Err(format!("{value} is no {}", schema["type"]));
    }
    for (key, property) in schema["properties"].as_object().into_iter().flatten() {
        let field = value.get(key).ok_or(format!("{key} is missing"))?;
        check(property, field).map_err(|misfit| format!("{key}: {misfit}"))?;
    }
    let mut items = value.as_array().into_iter().flatten();
    items.try_for_each(|item| check(&schema["items"], item))
}

#[test]
fn the_check_allows_a_new_key_but_no_lost_key_or_other_type() {
    let fits = |text: &str| {
        let schema = &RELEASED["components"]["schemas"]["ErrorBody"];
        check(schema, &serde_json::from_str(text).unwrap()).is_ok()
    };
    assert!(fits(
        r#"{"error": {"code": "busy", "message": "", "new": 1}}"#
    ));
    assert!(!fits(r#"{"error": {"code": "busy"}}"#));
    assert!(!fits(r#"{"error": {"code": 25, "message": ""}}"#));
}
