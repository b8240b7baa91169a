import java.io.File;
import org.graalvm.visualvm.lib.jfluid.heap.*;

/** Usage: Peer stats|top FILE. Does what the heaptool command does, with VisualVM's library. */
public class Peer {
    public static void main(String[] args) throws Exception {
        Heap heap = HeapFactory.createHeap(new File(args[1]));
        if (args[0].equals("stats")) {
            for (JavaClass c : heap.getAllClasses()) {
                System.out.println(c.getInstancesCount() + "\t" + c.getAllInstancesSize() + "\t" + c.getName());
            }
        } else {
            for (Instance i : heap.getBiggestObjectsByRetainedSize(20)) {
                System.out.println(i.getInstanceId() + "\t" + i.getRetainedSize() + "\t" + i.getJavaClass().getName());
            }
        }
    }
}
