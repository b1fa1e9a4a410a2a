//! Sorts stored parts into devices. A device is its identity, whatever it was called at the time.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Result, bail, ensure};

use super::layers::Layers;
use super::{Renaming, Selection, Series, Stored};
use crate::epoch::Device;
use crate::units::Time;

/// One series for each selected device, by host and name.
pub fn select(mut stored: Vec<Stored>, selection: Selection) -> Result<Vec<Series>> {
    let selection = Arc::new(selection);
    let (first, last) = stored
        .iter()
        .map(|stored| stored.part.span())
        .fold((Time::MAX, Time::MIN), |(first, last), span| {
            (first.min(span.start), last.max(span.end))
        });
    ensure!(
        !stored.is_empty(),
        "nothing is recorded there{}",
        match selection.range == (Time::MIN..Time::MAX) {
            true => " yet; a recorder saves each epoch when it ends",
            false => " between --since and --until",
        }
    );
    let is_selected = |stored: &Stored| stored.part.overlaps(&selection.range);
    ensure!(
        stored.iter().any(is_selected),
        "nothing is recorded between --since and --until; the data runs from {first} to {last}"
    );
    let at_hand = selection.with_lead_in().range;
    stored.retain(|stored| stored.part.overlaps(&at_hand));

    let mut groups = by_device(stored);
    groups.retain(|group| group.iter().any(is_selected));
    let mut names: Vec<_> = groups
        .iter()
        .map(|group| format!("{} on {}", group[0].device.name, group[0].device.host))
        .collect();
    let layers: BTreeMap<_, _> = groups
        .chunk_by(|left, right| left[0].device.host == right[0].device.host)
        .map(|host| (host[0][0].device.host.clone(), Layers::of(host)))
        .collect();
    groups.retain(|group| group.iter().any(|stored| selection.has_device(&stored.device)));
    if groups.is_empty() {
        let more = if names.len() > 20 { ", …" } else { "" };
        names.truncate(20);
        bail!("no device matches --host and --device; there are: {}{more}", names.join(", "));
    }
    let mut series = groups
        .iter()
        .map(|group| Series::new(group.clone(), &selection))
        .collect::<Result<Vec<_>>>()?;
    for series in &mut series {
        series.layers = layers[&series.device.host].clone();
    }
    let hosts = series.chunk_by_mut(|left, right| left.device.host == right.device.host);
    let groups_by_host = groups.chunk_by(|left, right| left[0].device.host == right[0].device.host);
    for (host, groups) in hosts.zip(groups_by_host) {
        tell_apart(host, groups);
    }
    // Length before letters puts volume 9 before volume 10.
    series.sort_by_cached_key(|series| {
        let Device { host, name, .. } = &*series.device;
        (
            host.clone(),
            name.trim_end_matches(|letter: char| letter.is_ascii_digit()).to_owned(),
            name.len(),
            name.clone(),
        )
    });
    Ok(series)
}

/// Names that shared an identity at the same time, such as two paths to one disk, stay apart.
fn by_device(stored: Vec<Stored>) -> Vec<Vec<Stored>> {
    let mut groups = BTreeMap::<_, Vec<Stored>>::new();
    for stored in stored {
        let Device { host, name, identity, .. } = &*stored.device;
        groups
            .entry((host.clone(), identity.clone().ok_or_else(|| name.clone())))
            .or_default()
            .push(stored);
    }
    let mut devices = Vec::new();
    for mut group in groups.into_values() {
        group.sort_by_key(|stored| stored.part.span().start);
        // A disk that is plugged in again may have both names within one epoch.
        let at_once = |pair: &[Stored]| {
            pair[0].device.name != pair[1].device.name
                && pair[1].part.span().start + pair[1].grid.epoch < pair[0].part.span().end
        };
        if group.windows(2).any(at_once) {
            group.sort_by(|left, right| left.device.name.cmp(&right.device.name));
            devices.extend(
                group
                    .chunk_by(|left, right| left.device.name == right.device.name)
                    .map(<[_]>::to_vec),
            );
        } else {
            devices.push(group);
        }
    }
    devices
}

/// Gives namesakes labels of their own, and tells every series what its host's devices used to be called.
fn tell_apart(host: &mut [Series], groups: &[Vec<Stored>]) {
    let mut uses = BTreeMap::<String, usize>::new();
    for series in &*host {
        *uses.entry(series.device.name.clone()).or_default() += 1;
    }
    let mut renamings = Vec::new();
    for (series, group) in host.iter_mut().zip(groups) {
        Arc::make_mut(&mut series.device).has_namesake = uses[&series.device.name] > 1;
        let label = series.device.label();
        for stored in group.iter().filter(|stored| stored.device.name != label) {
            renamings.push(Renaming {
                span: stored.part.span(),
                name: stored.device.name.clone(),
                label: label.as_ref().into(),
            });
        }
    }
    let renamings: Arc<[Renaming]> = renamings.into();
    for series in host {
        series.renamings = renamings.clone();
    }
}
