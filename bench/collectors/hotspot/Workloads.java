import java.util.ArrayDeque;

/**
 * Runs a workload on the JVM's heap, and prints JSON as heaptool does.
 *
 * <pre>java Workloads trees|churn|graph N</pre>
 */
public final class Workloads {
    private static final long SEED = 88172645463325252L;

    private static long fullNanos;

    public static void main(String[] args) {
        long result = switch (args.length == 2 ? args[0] : "") {
            case "trees" -> trees(Integer.parseInt(args[1]));
            case "churn" -> churn(Integer.parseInt(args[1]));
            case "graph" -> graph(Integer.parseInt(args[1]));
            default -> throw new IllegalArgumentException("usage: java Workloads trees|churn|graph N");
        };
        // String concatenation would add its start-up cost to the process's time.
        System.out.println(new StringBuilder("{\"result\": ").append(result)
                .append(", \"full_gc_seconds\": ").append(fullNanos / 1e9).append('}'));
    }

    private static long next(long x) {
        x ^= x << 13;
        x ^= x >>> 7;
        return x ^ x << 17;
    }

    private static final class Node {
        Node left, right;
    }

    private static Node build(int depth) {
        if (depth == 0) {
            return new Node();
        }
        Node left = build(depth - 1), right = build(depth - 1);
        Node n = new Node();
        n.left = left;
        n.right = right;
        return n;
    }

    private static long count(Node n) {
        return n.left == null ? 1 : 1 + count(n.left) + count(n.right);
    }

    private static long trees(int n) {
        long sum = count(build(n + 1));
        Node kept = build(n);
        for (int depth = 4; depth <= n; depth += 4) {
            for (long i = 0; i < 1L << (n - depth + 4); i++) {
                sum += count(build(depth));
            }
        }
        return sum + count(kept);
    }

    private static final class Entry {
        long key;
        byte[] value;
        Entry next;
    }

    private static long churn(int n) {
        long size = 1L << n, sum = 0, x = SEED;
        Entry[] table = new Entry[(int) (size / 2)];
        for (long i = 0; i < 8 * size; i++) {
            x = next(x);
            long key = x & (size - 1);
            int chain = (int) (key >> 1);
            Entry e = table[chain];
            while (e != null && e.key != key) {
                e = e.next;
            }
            if (e == null) {
                e = new Entry();
                e.key = key;
                e.next = table[chain];
                table[chain] = e;
            } else {
                sum += e.value.length + Byte.toUnsignedInt(e.value[0]);
            }
            e.value = new byte[16 + (int) (x >>> 32 & 63)];
            e.value[0] = (byte) i;
        }
        return sum;
    }

    private static final class Vertex {
        Vertex left, right;
        int id;
    }

    private static Vertex link(int size) {
        Vertex[] all = new Vertex[size];
        for (int id = 0; id < size; id++) {
            all[id] = new Vertex();
            all[id].id = id;
        }
        long x = SEED;
        for (Vertex v : all) {
            x = next(x);
            v.left = all[(int) x & (size - 1)];
            v.right = all[(int) (x >>> 32) & (size - 1)];
        }
        return all[0];
    }

    private static long graph(int n) {
        Vertex first = link(1 << n);
        long start = System.nanoTime();
        System.gc();
        fullNanos = System.nanoTime() - start;

        long sum = 0;
        boolean[] seen = new boolean[1 << n];
        ArrayDeque<Vertex> stack = new ArrayDeque<>();
        for (stack.push(first); !stack.isEmpty(); ) {
            Vertex v = stack.pop();
            if (!seen[v.id]) {
                seen[v.id] = true;
                sum += v.id;
                stack.push(v.left);
                stack.push(v.right);
            }
        }
        return sum;
    }
}
