//! Adding up lists that are kept in order, as the cells and the tenants of an epoch are.

/// Folds each run of items that are the `same` into its first item.
pub fn sum_neighbours<T>(
    items: &mut Vec<T>,
    same: impl Fn(&T, &T) -> bool,
    add: impl Fn(&mut T, &T),
) {
    items.dedup_by(|later, earlier| {
        let merged = same(earlier, later);
        if merged {
            add(earlier, later);
        }
        merged
    });
}

/// Merges two sorted lists, adding items that are equal in order. Where every item of `more` has its
/// like in `sums`, as on a steady load, nothing moves.
pub fn merge_sorted<T>(
    sums: &mut Vec<T>,
    mut more: Vec<T>,
    order: impl Fn(&T, &T) -> std::cmp::Ordering,
    add: impl Fn(&mut T, &T),
) {
    if sums.is_empty() {
        *sums = more;
        return;
    }
    let mut position = 0;
    more.retain(|item| {
        while sums.get(position).is_some_and(|sum| order(sum, item).is_lt()) {
            position += 1;
        }
        let like = sums.get_mut(position).filter(|sum| order(sum, item).is_eq());
        like.map(|sum| add(sum, item)).is_none()
    });
    interleave(sums, more, order);
}

/// The same for a list that is only lent. Nothing of it is copied but the items that `sums` lacks.
pub fn add_sorted<T: Clone>(
    sums: &mut Vec<T>,
    more: &[T],
    order: impl Fn(&T, &T) -> std::cmp::Ordering,
    add: impl Fn(&mut T, &T),
) {
    if sums.is_empty() {
        return sums.extend_from_slice(more);
    }
    let mut new = Vec::new();
    let mut position = 0;
    for item in more {
        while sums.get(position).is_some_and(|sum| order(sum, item).is_lt()) {
            position += 1;
        }
        match sums.get_mut(position) {
            Some(sum) if order(sum, item).is_eq() => add(sum, item),
            _ => new.push(item.clone()),
        }
    }
    interleave(sums, new, order);
}

/// Puts sorted items into a sorted list that has none like them.
fn interleave<T>(sums: &mut Vec<T>, new: Vec<T>, order: impl Fn(&T, &T) -> std::cmp::Ordering) {
    if new.is_empty() {
        return;
    }
    let mut merged = Vec::with_capacity(sums.len() + new.len());
    let mut new = new.into_iter().peekable();
    for sum in sums.drain(..) {
        while let Some(item) = new.next_if(|item| order(item, &sum).is_lt()) {
            merged.push(item);
        }
        merged.push(sum);
    }
    merged.extend(new);
    *sums = merged;
}
