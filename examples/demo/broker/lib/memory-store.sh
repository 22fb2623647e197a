# Keeps the last message until the broker exits.
store_name=memory

store_put() {
  held_queue=$1 held_text=$2
}

store_take() {
  [ "${held_queue-}" = "$1" ] || { echo "$1 is empty" >&2; return 1; }
  echo "$held_text"
  held_queue=
}
