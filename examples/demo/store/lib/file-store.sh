# A store plug-in for the broker: each queue is a file, so messages outlive it.
store_name=file
store_folder=${BROKER_DATA:-$home/data}

store_put() {
  mkdir -p "$store_folder" && echo "$2" >>"$store_folder/$1"
}

store_take() {
  [ -s "$store_folder/$1" ] || { echo "$1 is empty" >&2; return 1; }
  head -n 1 "$store_folder/$1"
  tail -n +2 "$store_folder/$1" >"$store_folder/$1.rest" && mv "$store_folder/$1.rest" "$store_folder/$1"
}
