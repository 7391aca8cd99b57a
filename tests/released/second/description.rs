//! Holds today's OpenAPI description against the released one.

use serde_json::{Value, json};

use super::harness::*;
use crate::schema::resolved;

/// Where `today` lacks something that `released` has. Wording may change, and anything be added.
fn loss(released: &Value, today: &Value) -> Option<String> {
    match (released, today) {
        (Value::Object(fields), Value::Object(_)) => fields.iter().find_map(|(key, field)| {
            let is_wording = field.is_string() && ["description", "summary"].contains(&&**key);
            // A request may come to need less. The keys of answers are checked on real answers.
            let lost = loss(field, &today[key]).filter(|_| !is_wording && key != "required");
            Some(format!("/{key}{}", lost?))
        }),
        (Value::Array(items), Value::Array(now)) => items.iter().find_map(|item| {
            let is_lost = now.iter().all(|other| loss(item, other).is_some());
            is_lost.then(|| format!(" lacks {item}"))
        }),
        // A type may have gained `null`.
        (Value::String(_), Value::Array(now)) if now.contains(released) => None,
        _ => (released != today).then(|| format!(" was {released}, and is {today}")),
    }
}

#[test]
fn a_loss_is_found_and_an_addition_allowed() {
    let released = json!({"enum": ["a", "b"], "type": "string", "description": "old"});
    let is_kept = |today| loss(&released, &today).is_none();
    assert!(is_kept(
        json!({"enum": ["c", "b", "a"], "type": "string", "new": 1})
    ));
    assert!(!is_kept(json!({"enum": ["a"], "type": "string"})));
    assert!(!is_kept(json!({"enum": ["a", "b"], "type": "number"})));
}

#[test]
fn every_route_parameter_schema_and_code_is_still_described() {
    let today: Value = serde_json::from_str(&gantry("").text("/openapi.json")).unwrap();
    for part in ["paths", "components"] {
        assert_eq!(loss(&DESCRIPTION[part], &today[part]), None, "{part}");
    }
    for (route, methods) in DESCRIPTION["paths"].as_object().unwrap() {
        for (method, released) in methods.as_object().unwrap() {
            let required = |description, operation: &Value| {
                let body = &operation["requestBody"]["content"]["application/json"]["schema"];
                let keys = resolved(description, body)["required"].as_array().cloned();
                keys.unwrap_or_default()
            };
            let before = required(&DESCRIPTION, released);
            for key in required(&today, &today["paths"][route][method]) {
                assert!(before.contains(&key), "{method} {route} now needs {key}");
            }
        }
    }
}
