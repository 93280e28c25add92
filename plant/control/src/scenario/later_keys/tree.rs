//! Finding and taking out parts of a parsed TOML file.

use anyhow::Result;
use isobar_host::text::TomlFile;
use serde::de::DeserializeOwned;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

pub type Value<'a> = Spanned<DeValue<'a>>;

pub fn table<'v, 'a>(value: &'v mut Value<'a>) -> Option<&'v mut DeTable<'a>> {
    match value.get_mut() {
        DeValue::Table(table) => Some(table),
        _ => None,
    }
}

pub fn child<'v, 'a>(value: &'v mut Value<'a>, key: &str) -> Option<&'v mut Value<'a>> {
    table(value)?.get_mut(key)
}

pub fn items<'v, 'a>(value: &'v mut Value<'a>, key: &str) -> &'v mut [Value<'a>] {
    match child(value, key).map(Spanned::get_mut) {
        Some(DeValue::Array(items)) => items,
        _ => &mut [],
    }
}

/// The id in a table, as the released reader will take it.
pub fn id_of(value: &Value<'_>) -> String {
    let id = value.get_ref().get("id").cloned();
    let id =
        id.and_then(|id| crate::scenario::values::id(toml::de::ValueDeserializer::from(id)).ok());
    id.unwrap_or_default()
}

/// Takes one key out of the table at `place`.
pub fn take<'a, T: DeserializeOwned>(
    source: TomlFile<'a>,
    from: &mut Value<'a>,
    place: &str,
    key: &str,
) -> Result<Option<T>> {
    let value = table(from).and_then(|table| table.remove(key));
    value
        .map(|value| source.convert(&format!("{place}.{key}"), value))
        .transpose()
}

/// Takes several keys out of it, as a table of their own. `None` if it has none of them.
pub fn take_group<'a, T: DeserializeOwned>(
    source: TomlFile<'a>,
    from: &mut Value<'a>,
    place: &str,
    keys: &[&str],
) -> Result<Option<T>> {
    let span = from.span();
    let Some(from) = table(from) else {
        return Ok(None);
    };
    let group: DeTable<'a> = keys
        .iter()
        .filter_map(|&key| from.remove_entry(key))
        .collect();
    let group = (!group.is_empty()).then(|| Spanned::new(span, DeValue::Table(group)));
    group.map(|group| source.convert(place, group)).transpose()
}
