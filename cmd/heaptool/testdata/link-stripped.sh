# For go build -toolexec. It links with -s -w, which the program's data then does not record.
tool=$1
shift
case "$tool $1" in
*/link\ -V=full) ;;
*/link\ *) set -- -s -w "$@" ;;
esac
exec "$tool" "$@"
